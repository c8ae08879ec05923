package httpx

import (
	"context"
	"net/http"
)

type traceKey struct{}

// WithTrace has inject add its headers to every request that a client of this package sends with the
// returned context. So a trace reaches a server whose client was built before tracing was set up.
func WithTrace(ctx context.Context, inject func(http.Header)) context.Context {
	return context.WithValue(ctx, traceKey{}, inject)
}

// traced returns the request with the headers of its trace. A RoundTripper may not change the original.
func traced(request *http.Request) *http.Request {
	inject, ok := request.Context().Value(traceKey{}).(func(http.Header))
	if !ok {
		return request
	}
	request = request.Clone(request.Context())
	inject(request.Header)
	return request
}
