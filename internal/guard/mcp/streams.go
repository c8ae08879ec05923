package mcp

import (
	"net/http"
	"time"
)

// recheckEvery is how often a stream's token is looked at again. That costs one hash.
const recheckEvery = 250 * time.Millisecond

// lastWrite is how long a client has to take what is written once its reply is cut short.
const lastWrite = time.Second

// watchToken cuts the reply short once its token has expired, or is known to be revoked.
func (r *reply) watchToken() {
	r.watching.Go(func() {
		for tick := time.NewTicker(recheckEvery); ; {
			select {
			case <-r.ctx.Done():
				return
			case <-tick.C:
			}
			if problem := r.whyEnd(); problem != nil {
				r.cancel(problem)
				// A write to a client that does not read would hold the stream open.
				_ = r.SetWriteDeadline(time.Now().Add(lastWrite))
				return
			}
		}
	})
}

func (r *reply) whyEnd() *refusal {
	if r.draining.Load() && r.listens() {
		return withStatus(http.StatusServiceUnavailable, "the server is stopping; connect again")
	}
	if _, err := r.authorizer.Identify(r.ctx, r.request); err != nil {
		return byError(err)
	}
	return nil
}
