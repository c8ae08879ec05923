package umaauthz

import (
	"context"
	"errors"
	"sync"
	"time"
)

// A doubt goes with a request that its caller could make fail. Attributes can make a policy throw or
// run for long, and one slow pair holds up the others of its list. Such a failure must not open the
// fallback, so it is an outage only if a probe fails too. A nil doubt believes every outage.
type doubt struct {
	engine     *engine
	attributes bool // A quick failure is doubted too.
	slowAt     time.Time
	timer      *time.Timer
	probeFails func() bool
}

// doubt starts a probe once the request is slow, so that an engine that hangs is still an outage after
// one time limit. The caller must call end.
func (e *engine) doubt(ctx context.Context, q *Query, inList bool) *doubt {
	attributes := len(q.Attributes) > 0 && !e.info.IgnoresAttributes
	if e.breaker == nil || !attributes && !inList {
		return nil
	}
	d := &doubt{engine: e, attributes: attributes, slowAt: time.Now().Add(e.timeout / 4)}
	d.probeFails = sync.OnceValue(func() bool { return e.probeFails(ctx) })
	d.timer = time.AfterFunc(e.timeout/4, func() { d.probeFails() })
	return d
}

func (d *doubt) end() {
	if d != nil {
		d.timer.Stop()
	}
}

// settle returns the request's error, but not as an outage if the caller may have caused it.
func (d *doubt) settle(ctx context.Context, err error) error {
	if d == nil || !errors.Is(err, ErrOutage) {
		return err
	}
	slow := ctx.Err() != nil || !time.Now().Before(d.slowAt)
	switch {
	case !slow && !d.attributes, d.engine.breaker.Open(), d.probeFails():
		return err
	case d.attributes:
		return errors.New(err.Error() + "; the attributes may be the cause, so this is not taken as an outage")
	}
	return errors.New(err.Error() + "; one slow pair of the list may be the cause, so this is not taken as an outage")
}

// probeFails waits for a probe while ctx lasts. One that is unanswered by then has failed only if it
// had half of the time limit. All requests share one probe, so that a flood of them adds no load.
func (e *engine) probeFails(ctx context.Context) bool {
	asked := time.Now()
	background := func(work func()) { e.life.start(func(context.Context) { work() }) }
	down, err := e.probes.Do(ctx, struct{}{}, background, func() bool {
		limited, cancel := context.WithTimeout(e.life.ctx, e.timeout)
		defer cancel()
		return e.isDown(limited)
	})
	return down || errors.Is(err, context.DeadlineExceeded) && time.Since(asked) >= e.timeout/2
}
