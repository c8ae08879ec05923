//go:build unix

package chaos_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"
	"time"
)

const fleetAsksEvery = 70 * time.Millisecond

// A fleetLoad asks every replica at a steady rate, whether or not earlier checks were answered.
type fleetLoad struct {
	stop func() // returns when every check has ended

	mu      sync.Mutex
	holders []*holder
}

func (l *fleetLoad) start(t *testing.T, replicas []*replica, bystander *holder) {
	ctx, cancel := context.WithCancel(context.Background())
	var work sync.WaitGroup
	l.stop = func() { cancel(); work.Wait() }
	t.Cleanup(l.stop)
	work.Go(func() {
		for tick := time.Tick(fleetAsksEvery); ctx.Err() == nil; <-tick {
			for _, h := range append(l.next(), bystander) {
				for _, p := range replicas {
					work.Go(func() { p.ask(h) })
				}
			}
		}
	})
}

func (l *fleetLoad) watch(h *holder) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.holders = append(l.holders, h)
}

// next returns the newest holder, a recent one, whose allows would still be cached, and any one.
func (l *fleetLoad) next() (due []*holder) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if all := len(l.holders); all > 0 {
		for _, newest := range []int{1, min(4, all), all} {
			due = append(due, l.holders[all-1-rand.N(newest)])
		}
	}
	return due
}
