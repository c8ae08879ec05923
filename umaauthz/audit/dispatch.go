package audit

import (
	"context"
	"sync"
	"time"
)

// run is the queue's own goroutine. It starts a goroutine for each lane, and ends after they have.
func (q *Queue) run(ctx context.Context) {
	defer close(q.done)
	var lanes sync.WaitGroup
	for _, l := range q.lanes {
		lanes.Go(func() { l.run(ctx) })
	}
	q.dispatch()
	for _, l := range q.lanes {
		close(l.wake)
	}
	lanes.Wait()
}

// dispatch moves events from the inbox to the lanes, until the queue is closed and the inbox empty.
func (q *Queue) dispatch() {
	m := newMender() // compiles the schema while the program makes its first check
	var reported uint64
	var recheck <-chan time.Time
	for open := true; open; {
		select {
		case <-q.wake:
		case <-recheck:
		case <-q.closing:
		}
		select {
		case <-time.After(linger):
		case <-q.hurry:
		case <-q.closing:
			open = false
		}
		q.drain(m)

		recheck = nil
		switch dropped := q.Stats().Dropped; {
		case dropped == reported:
		case q.dropWarn.allow() || !open:
			q.log.Warn("audit events dropped: a destination is not keeping up", "dropped", dropped-reported, "total", dropped)
			reported = dropped
		default:
			recheck = time.After(warnEvery)
		}
	}
}

// drain mends the events that are in the inbox now, and gives them to the lanes. Later events wait for
// the next round, so that even a slow, steady flow is written in batches.
func (q *Queue) drain(m *mender) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for n := len(q.inbox.batches); n > 0 && !q.writtenOff; n-- {
		batch := q.inbox.pop()
		q.mu.Unlock()
		for i := range batch {
			m.mend(&batch[i])
		}
		q.handOver(batch)
		clear(batch)
		q.mu.Lock()
		q.inbox.recycle(batch)
	}
	if q.waiting > 0 {
		signal(q.wake)
	}
	if q.waiting >= q.hurryAt {
		signal(q.hurry)
	}
}

// handOver gives each lane as much of the batch as it has room for.
func (q *Queue) handOver(batch []Event) {
	shares := make([]int, 0, 4)
	q.mu.Lock()
	if q.writtenOff {
		q.mu.Unlock()
		return
	}
	q.waiting -= len(batch)
	for _, l := range q.lanes {
		share := min(len(batch), q.capacity-l.tally.Queued)
		l.tally.Queued += share
		l.tally.Dropped += count(batch[share:])
		shares = append(shares, share)
	}
	q.mu.Unlock()
	for i, l := range q.lanes {
		l.push(batch[:shares[i]])
	}
}

func count[T any](items []T) uint64 { return uint64(len(items)) }

const warnEvery = 10 * time.Second

// throttle spaces out warnings of one kind.
type throttle struct {
	mu   sync.Mutex
	last time.Time
}

func (t *throttle) allow() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.last) < warnEvery {
		return false
	}
	t.last = time.Now()
	return true
}
