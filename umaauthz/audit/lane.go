package audit

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

const (
	firstPause = 100 * time.Millisecond // before a batch is tried again; doubles each time
	maxPause   = 2 * time.Second
	maxPanics  = 3 // then the batch is dropped, in case it is the cause
)

var errPanic = errors.New("the audit sink panicked")

// A lane holds the events that wait for one sink, and writes them on a goroutine of its own.
type lane struct {
	queue   *Queue
	sink    Sink
	wake    chan struct{} // closed after the last push
	spool   *spooler      // nil without WithSpool
	writers int           // writes at a time

	failWarn, refuseWarn throttle

	// Guarded by queue.mu.
	tally    Stats
	closeErr error
	fixed    int            // the weight that cannot be dropped: kept events, and batches under way
	keptBy   map[keeper]int // the weight of each subject's kept events

	mu      sync.Mutex // separate from queue.mu, so that copying a batch never delays Add; taken first
	pending backlog
	load    int // the weight of the pending events and of the batches under way
}

func newLane(q *Queue, sink Sink) *lane {
	l := &lane{queue: q, sink: sink, wake: make(chan struct{}, 1), keptBy: map[keeper]int{}}
	if spooled, ok := sink.(spooledSink); ok {
		l.sink, l.spool = spooled.Sink, newSpooler(l, spooled.opts)
	}
	l.writers = writersOf(l.sink, q.room)
	return l
}

func (l *lane) push(entries []entry) {
	l.mu.Lock()
	for i := range entries {
		l.pending.push(&entries[i])
		l.load += l.queue.room.weigh(entries[i].size)
	}
	if lost := l.shed(); lost.Dropped > 0 {
		lost.Queued = int(lost.Dropped) //nolint:gosec // A count.
		l.count(lost)
	}
	l.mu.Unlock()
	signal(l.wake)
	if l.spool != nil {
		l.spool.noteGrowth()
	}
}

func (l *lane) run(ctx context.Context) {
	var replay *replayer
	if l.spool != nil {
		replay = startReplayer(ctx, l.spool)
	}
	l.deliverAll(ctx)
	if l.spool != nil {
		l.spool.finish(replay)
	}
	if closer, ok := l.sink.(interface{ Close(context.Context) error }); ok {
		err := guard(func() error { return closer.Close(ctx) })
		l.queue.mu.Lock()
		defer l.queue.mu.Unlock()
		l.closeErr = err
	}
}

// deliverAll delivers the pending events, oldest first, until the queue is closed and none is left.
func (l *lane) deliverAll(ctx context.Context) {
	idle := make(chan *batch, l.writers)
	for range l.writers {
		idle <- new(batch)
	}
	var writers sync.WaitGroup
	defer writers.Wait()
	for open := true; ; {
		b := l.awaitWriter(idle)
		for !l.takeOldest(b) {
			if !open {
				return
			}
			_, open = <-l.wake
		}
		writers.Go(func() {
			if l.spool != nil {
				l.spool.deliver(ctx, b)
			} else {
				l.deliver(ctx, b, nil)
			}
			l.release(b, func(int) bool { return true })
			idle <- b
		})
	}
}

// awaitWriter returns the batch of a writer that is idle. While all are held up by a full spool, it
// saves the events behind them that the spool would still take.
func (l *lane) awaitWriter(idle <-chan *batch) *batch {
	if l.spool == nil {
		return <-idle
	}
	for {
		select {
		case b := <-idle:
			return b
		case <-time.After(patience / 2):
			l.spool.rescue()
		}
	}
}

// deliver writes a batch again and again, until the sink has stored or refused every event, or ctx
// ends. If save is not nil, it is called after each failure, and ends the retries by returning true.
func (l *lane) deliver(ctx context.Context, b *batch, save func(*batch) bool) {
	panics := 0
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, maxPause) {
		batch := b.events
		err := l.write(ctx, batch)
		if err == nil {
			return
		}
		l.warn(&l.failWarn, "audit write failed", batch, err)
		if errors.Is(err, errPanic) {
			if panics++; panics == maxPanics && !b.holdsKept() {
				l.record(Stats{Queued: len(batch), Dropped: count(batch), LastError: describe(err)})
				return
			}
		}
		if ctx.Err() == nil || l.stats().LastError == "" { // an earlier error says more than "canceled"
			l.record(Stats{LastError: describe(err)})
		}
		if save != nil && save(b) {
			return
		}
		l.rest(ctx, pause)
	}
}

// write tries once to write the batch. It returns an error if the batch must be sent again.
func (l *lane) write(ctx context.Context, batch []Event) error {
	err := guard(func() error { return l.sink.Write(ctx, batch) })
	if refusal, ok := errors.AsType[*RefusedError](err); ok {
		refused := refusal.among(batch)
		l.warn(&l.refuseWarn, "audit write refused", refused, refusal)
		l.record(Stats{Queued: len(batch), Written: count(batch) - count(refused), Refused: count(refused), LastError: describe(refusal)})
		return nil
	}
	if err == nil {
		l.record(Stats{Queued: len(batch), Written: count(batch)})
	}
	return err
}

// record adds the outcome of a write to the tally, and replaces the last error.
func (l *lane) record(outcome Stats) {
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	if !l.queue.writtenOff {
		l.tally.add(outcome)
		l.tally.LastError = outcome.LastError
	}
}

// count adds an outcome to the tally, but unlike record it leaves the last error as it is.
func (l *lane) count(outcome Stats) {
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	if !l.queue.writtenOff {
		l.tally.add(outcome)
	}
}

// add adds an outcome to the counts. The outcome's Queued is the number of events that leave the lane,
// so it is subtracted.
func (s *Stats) add(outcome Stats) {
	s.Queued -= outcome.Queued
	s.Written += outcome.Written
	s.Dropped += outcome.Dropped
	s.DroppedAnonymous += outcome.DroppedAnonymous
	s.DroppedOverShare += outcome.DroppedOverShare
	s.Refused += outcome.Refused
	s.Spooled += outcome.Spooled
	s.Replayed += outcome.Replayed
	s.Damaged += outcome.Damaged
	s.SpoolErrors += outcome.SpoolErrors
}

func (l *lane) stats() Stats {
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	return l.tally
}

// rest waits before the next try. The wait is partly random, so that many processes do not all retry
// at once, and it is cut short once Close has been called.
func (l *lane) rest(ctx context.Context, pause time.Duration) {
	select {
	case <-time.After(firstPause / 2):
	case <-ctx.Done():
	}
	select {
	case <-time.After(rand.N(pause)): //nolint:gosec // Jitter needs no secrecy.
	case <-l.queue.closing:
	}
}

// warn logs a failed write, with the first decision that it concerns.
func (l *lane) warn(t *throttle, message string, events []Event, err error) {
	if !t.allow() {
		return
	}
	decision, _ := events[0].MarshalJSON() // strings and a boolean always encode
	l.queue.log.Warn(message, "decision", jsonText(decision), "error", describe(err), "events", len(events))
}

// jsonText is JSON that a JSON log handler prints as an object, and a text handler as a quoted string.
type jsonText string

func (j jsonText) MarshalJSON() ([]byte, error) { return []byte(j), nil }

func describe(err error) string {
	return safetext.Excerpt(err.Error(), maxText)
}

// guard calls a sink, and turns a panic into an error. It does the same if the returned error panics
// when it is read, as a nil *RefusedError would.
func guard(call func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v", errPanic, r)
		}
	}()
	if err = call(); err != nil {
		_ = err.Error()
	}
	return err
}
