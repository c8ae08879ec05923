package breaker

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// A Doubt goes with a request whose failure a caller could cause. It finds out whether the server is
// down within that request's time, while the breaker itself would need a second time limit.
type Doubt struct {
	breaker *Breaker
	slowAt  time.Time
	timer   *time.Timer
	early   atomic.Pointer[probe]
}

// Doubt starts a probe if a quarter of the time limit passes and the server answers nobody. ctx is the
// request's, and has a deadline. The caller must call End. A nil Breaker gives a nil Doubt.
func (b *Breaker) Doubt(ctx context.Context) *Doubt {
	if b == nil {
		return nil
	}
	deadline, _ := ctx.Deadline()
	d, answers := &Doubt{breaker: b, slowAt: deadline.Add(-b.opts.Timeout * 3 / 4)}, b.answers.Load()
	d.timer = time.AfterFunc(time.Until(d.slowAt), func() {
		if b.answers.Load() == answers {
			d.early.Store(b.sharedProbe())
		}
	})
	return d
}

// End says that the request is over.
func (d *Doubt) End() {
	if d != nil {
		d.timer.Stop()
	}
}

// Slow reports whether a quarter of the request's time limit has passed.
func (d *Doubt) Slow() bool { return d != nil && !time.Now().Before(d.slowAt) }

// Down reports whether a probe fails too. It waits for that while ctx lasts. A nil Doubt has no
// probe, and so believes the request's own failure.
func (d *Doubt) Down(ctx context.Context) bool {
	if d == nil || d.breaker.Open() {
		return true
	}
	b, early := d.breaker, d.early.Load()
	return early != nil && b.fails(ctx, early) || ctx.Err() == nil && b.fails(ctx, b.sharedProbe())
}

type probe struct {
	stale    time.Time // Until then its result serves other requests too.
	patience time.Time // If it is unanswered past this, it has failed.
	answers  uint64    // the Breaker's count when it began
	done     chan struct{}
	down     bool
}

// sharedProbe returns the probe that is under way or has only just ended, or else starts one. So a
// flood of doubted requests adds little load.
func (b *Breaker) sharedProbe() *probe {
	b.sharing.Lock()
	defer b.sharing.Unlock()
	now := time.Now()
	if b.shared != nil && (!b.shared.ended() || now.Before(b.shared.stale)) {
		return b.shared
	}
	p := &probe{stale: now.Add(b.opts.Timeout / 10), patience: now.Add(b.opts.Timeout / 2), answers: b.answers.Load(), done: make(chan struct{})}
	b.opts.Start(func(ctx context.Context) {
		p.down = b.probe(ctx) != closed
		close(p.done)
	})
	b.shared = p
	return p
}

func (p *probe) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// fails waits for a probe while ctx lasts.
func (b *Breaker) fails(ctx context.Context, p *probe) bool {
	select {
	case <-p.done:
	case <-ctx.Done():
	}
	switch {
	case b.answers.Load() != p.answers: // The server has answered a request since, whatever the probe found.
		return false
	case p.ended():
		return p.down
	}
	return errors.Is(ctx.Err(), context.DeadlineExceeded) && !time.Now().Before(p.patience)
}
