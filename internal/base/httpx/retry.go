package httpx

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// retryStale sends a request once more when a kept-alive connection turns out to be dead, which
// says nothing of the server. net/http would not repeat a POST; ours only ask questions.
type retryStale struct {
	base http.RoundTripper
	// flush is rationed, because a junk token can draw a reset too.
	flush rate.Sometimes
}

func newRetryStale(base http.RoundTripper) *retryStale {
	return &retryStale{base: base, flush: rate.Sometimes{Interval: time.Second}}
}

func (r *retryStale) RoundTrip(request *http.Request) (*http.Response, error) {
	var reused atomic.Bool
	ctx := request.Context()
	trace := &httptrace.ClientTrace{GotConn: func(conn httptrace.GotConnInfo) { reused.Store(conn.Reused) }}
	response, err := r.base.RoundTrip(request.WithContext(httptrace.WithClientTrace(ctx, trace)))
	if err == nil || !reused.Load() || !dropped(err) || ctx.Err() != nil {
		return response, err
	}
	again := request.Clone(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		if request.GetBody == nil {
			return nil, err
		}
		if again.Body, err = request.GetBody(); err != nil {
			return nil, err
		}
	}
	r.flush.Do(r.CloseIdleConnections) // What killed one has killed the others.
	return r.base.RoundTrip(again)
}

func (r *retryStale) CloseIdleConnections() {
	if closer, ok := r.base.(interface{ CloseIdleConnections() }); ok {
		closer.CloseIdleConnections()
	}
}
