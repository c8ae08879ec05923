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
	q.drainMu.Lock()
	q.prepareMender() // while the program makes its first check
	q.drainMu.Unlock()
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
		q.drain()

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

// prepareMender compiles the schema once. The caller holds q.drainMu.
func (q *Queue) prepareMender() {
	if q.mender == nil {
		q.mender = newMender()
	}
}

// drain mends the events that are in the inbox now, and gives them to the lanes. Later events wait for
// the next round, so that even a slow, steady flow is written in batches.
func (q *Queue) drain() {
	q.drainMu.Lock()
	defer q.drainMu.Unlock()
	q.prepareMender()
	q.mu.Lock()
	taken := q.inbox
	q.inbox, q.hurried = q.spare, false
	q.mu.Unlock()

	due, text := time.Since(q.started)+patience, taken.text
	for i := range taken.arrivals {
		a := &taken.arrivals[i]
		q.mended = append(q.mended, entry{ticket: ticket{due: due, keeper: a.keeper}})
		e := &q.mended[i]
		text = q.mender.mend(&e.Event, a, text)
		e.size = e.memory()
	}
	if len(q.mended) > 0 {
		q.handOver(q.mended, taken.arrivals)
	}
	clear(q.mended)
	q.mended = q.mended[:0]

	taken.reset()
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.spare = taken; len(q.inbox.arrivals) == 0 {
		q.inbox, q.spare = taken, q.inbox // A quiet program then grows only one of the two.
	}
}

// handOver gives the entries to each lane, which drops what it has no room for.
func (q *Queue) handOver(entries []entry, arrivals []arrival) {
	q.mu.Lock()
	if q.writtenOff {
		q.mu.Unlock()
		return
	}
	q.waiting -= len(entries)
	for _, l := range q.lanes {
		l.tally.Queued += len(entries)
		for i := range entries {
			if e := &entries[i]; e.kept() { // Mending may have changed its size.
				l.fix(e.keeper, q.room.weigh(e.size)-q.room.weigh(arrivals[i].size))
			}
		}
	}
	q.mu.Unlock()
	for _, l := range q.lanes {
		l.push(entries)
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
