package gateway

import (
	"context"
	"net/http"

	"google.golang.org/grpc/metadata"
)

// inTrace returns the context for the checks of a request with these headers.
func (g *Gateway) inTrace(ctx context.Context, header http.Header) context.Context {
	if g.ContinueTrace == nil {
		return ctx
	}
	ctx = g.ContinueTrace(ctx, header)
	// Envoy names its span for this very call in the metadata, and that is nearer than the client's.
	if sent, ok := metadata.FromIncomingContext(ctx); ok {
		own := make(http.Header, len(sent))
		for name, values := range sent {
			own[http.CanonicalHeaderKey(name)] = values
		}
		ctx = g.ContinueTrace(ctx, own)
	}
	return ctx
}
