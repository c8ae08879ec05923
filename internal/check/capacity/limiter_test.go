package capacity

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func as(party Party) Classifier { return func() (Party, <-chan struct{}) { return party, nil } }

func TestNeverMoreThanTheMostAndNothingIsLeftBehind(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			most := 1 + random.IntN(40)
			l := New(most, time.Second)
			var all sync.WaitGroup
			var inFlight, sent atomic.Int32
			for range 400 {
				party := []Party{Unverified, "a", "b", Party(fmt.Sprint(random.IntN(50)))}[random.IntN(4)]
				work, patience, end := time.Duration(random.IntN(200))*time.Millisecond, time.Duration(random.IntN(3000))*time.Millisecond, random.IntN(8)
				again := make(chan struct{})
				time.AfterFunc(work, func() { close(again) })
				all.Go(func() {
					ctx, cancel := context.WithTimeout(t.Context(), time.Second)
					defer time.AfterFunc(patience, cancel).Stop()
					defer cancel()
					slot, err := l.Acquire(ctx, func() (Party, <-chan struct{}) {
						select {
						case <-again:
							return party, nil
						default:
							return "not known yet", again
						}
					})
					if err != nil {
						return
					}
					if sent.Add(1); int(inFlight.Add(1)) > most {
						t.Errorf("seed %d: more than %d in flight", seed, most)
					}
					time.Sleep(work)
					inFlight.Add(-1)
					switch end {
					case 0:
						_ = slot.Failed()
					case 1:
						slot.Cancelled()
					default:
						slot.Answered()
					}
				})
				time.Sleep(time.Duration(random.IntN(8)) * time.Millisecond)
			}
			all.Wait()
			delete(l.queues, Unverified)
			if sent.Load() < 10 || l.inFlight != 0 || l.turns.Len() != 0 || len(l.queues) != 0 {
				t.Errorf("seed %d: %d sent, and left are %d in flight, %d turns and %d queues", seed, sent.Load(), l.inFlight, l.turns.Len(), len(l.queues))
			}
		})
	}
}

func TestAFullQueueRefusesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(1, time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for range 1 + maxWaitingUnverified {
			go func() { _, _ = l.Acquire(ctx, as(Unverified)) }()
		}
		synctest.Wait()
		began := time.Now()
		if _, err := l.Acquire(ctx, as(Unverified)); !errors.Is(err, ErrBusy) || time.Since(began) != 0 {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		if _, err := l.Acquire(ctx, as("a")); !errors.Is(err, ErrSilent) {
			t.Errorf("another party got %v", err)
		}
	})
}
