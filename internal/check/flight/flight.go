// Package flight lets identical calls share one run. Unlike x/sync's singleflight it takes a
// struct as its key, and lets its owner start the goroutines, so that the owner can wait for them.
package flight

import (
	"context"
	"sync"
)

// A Group is a set of runs under way. Its zero value is ready for use.
type Group[K comparable, V any] struct {
	mu      sync.Mutex
	running map[K]*run[V]
}

type run[V any] struct {
	done  chan struct{}
	value V
}

// Do joins the run under way for key, or has start run work in the background. It returns early
// with ctx's error when ctx ends, and the run goes on for the others.
func (g *Group[K, V]) Do(ctx context.Context, key K, start func(func()), work func() V) (V, error) {
	g.mu.Lock()
	shared, found := g.running[key]
	if !found {
		if g.running == nil {
			g.running = map[K]*run[V]{}
		}
		shared = &run[V]{done: make(chan struct{})}
		g.running[key] = shared
		start(func() {
			shared.value = work()
			g.mu.Lock()
			delete(g.running, key)
			g.mu.Unlock()
			close(shared.done)
		})
	}
	g.mu.Unlock()

	select {
	case <-shared.done:
		return shared.value, nil
	case <-ctx.Done():
		var none V
		return none, ctx.Err()
	}
}
