package umaauthz

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A lifetime counts the work that Close must wait for, and tells it to stop.
type lifetime struct {
	ctx    context.Context
	cancel context.CancelFunc
	ended  atomic.Bool
	ending sync.RWMutex // keeps enter from counting work that end has stopped waiting for
	work   sync.WaitGroup
}

func newLifetime() *lifetime {
	l := &lifetime{}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l
}

func (l *lifetime) over() bool { return l.ended.Load() }

// enter counts a check, which must call leave, unless the lifetime is over.
func (l *lifetime) enter() bool {
	l.ending.RLock()
	defer l.ending.RUnlock()
	if l.over() {
		return false
	}
	l.work.Add(1)
	return true
}

func (l *lifetime) leave() { l.work.Done() }

// bound returns a context that also ends at the deadline, and with the lifetime.
func (l *lifetime) bound(ctx context.Context, deadline time.Time) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	unhook := context.AfterFunc(l.ctx, cancel)
	return ctx, func() { unhook(); cancel() }
}

// start runs work in the background, unless the lifetime is over.
func (l *lifetime) start(work func(context.Context)) {
	if l.enter() {
		go func() {
			defer l.leave()
			work(l.ctx)
		}()
	}
}

// end cancels all work and waits for it. Once ctx has ended it waits only briefly, in case a Backend
// ignores its context.
func (l *lifetime) end(ctx context.Context) {
	l.ending.Lock()
	l.ended.Store(true)
	l.cancel()
	l.ending.Unlock()
	if !l.wait(ctx) {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 100*time.Millisecond)
		defer cancel()
		l.wait(grace)
	}
}

// wait reports whether all work ended before ctx.
func (l *lifetime) wait(ctx context.Context) bool {
	idle := make(chan struct{})
	go func() { l.work.Wait(); close(idle) }()
	select {
	case <-idle:
		return true
	case <-ctx.Done():
		return false
	}
}
