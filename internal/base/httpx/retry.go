package httpx

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// retryStale sends a request once more if a reused connection turns out to be dead, because that does
// not mean that the server is down. net/http never repeats a POST, but ours ask questions, or make a change
// that may be repeated.
type retryStale struct {
	base http.RoundTripper
	// flush limits how often idle connections are closed, because a caller can provoke a reset with a
	// junk token.
	flush rate.Sometimes
}

func newRetryStale(base http.RoundTripper) *retryStale {
	return &retryStale{base: base, flush: rate.Sometimes{Interval: time.Second}}
}

func (r *retryStale) RoundTrip(request *http.Request) (*http.Response, error) {
	request = traced(request)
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
	r.flush.Do(r.CloseIdleConnections) // The other idle connections are probably dead too.
	return r.base.RoundTrip(again)
}

func (r *retryStale) CloseIdleConnections() {
	if closer, ok := r.base.(interface{ CloseIdleConnections() }); ok {
		closer.CloseIdleConnections()
	}
}
