package wire

import (
	"context"
	"sync"
	"time"
)

// A signal says that something has happened at least once.
type signal struct {
	raise  func()
	raised chan struct{}
}

func newSignal() *signal {
	raised := make(chan struct{})
	return &signal{sync.OnceFunc(func() { close(raised) }), raised}
}

func (s *signal) await(ctx context.Context, patience time.Duration) bool {
	select {
	case <-s.raised:
		return true
	case <-time.After(patience):
	case <-ctx.Done():
	}
	return false
}
