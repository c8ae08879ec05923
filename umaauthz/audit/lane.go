package audit

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/safetext"
)

const (
	firstPause = 100 * time.Millisecond // before a batch is tried again; doubles each time
	maxPause   = 2 * time.Second
	maxPanics  = 3 // then the batch is dropped, in case it is the cause
)

var errPanic = errors.New("the audit sink panicked")

// lane feeds one sink.
type lane struct {
	queue *Queue
	sink  Sink
	wake  chan struct{} // closed after the last push

	failWarn, refuseWarn throttle

	// Guarded by queue.mu.
	tally    Stats
	closeErr error

	mu      sync.Mutex // apart from queue.mu, so that copying a batch never holds up Add
	pending backlog
}

func (l *lane) push(events []Event) {
	l.mu.Lock()
	for i := range events {
		l.pending.push(&events[i])
	}
	l.mu.Unlock()
	signal(l.wake)
}

func (l *lane) run(ctx context.Context) {
	for range l.wake {
		for l.deliverNext(ctx) {
		}
	}
	l.pending = backlog{}
	if closer, ok := l.sink.(interface{ Close(context.Context) error }); ok {
		err := guard(func() error { return closer.Close(ctx) })
		l.queue.mu.Lock()
		defer l.queue.mu.Unlock()
		l.closeErr = err
	}
}

// deliverNext reports whether there was a batch, and time to deliver it.
func (l *lane) deliverNext(ctx context.Context) bool {
	l.mu.Lock()
	batch := l.pending.pop()
	l.mu.Unlock()
	if batch == nil || ctx.Err() != nil {
		return false
	}
	l.deliver(ctx, batch)
	clear(batch)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending.recycle(batch)
	return true
}

// deliver writes a batch until the sink has taken or refused each event, or ctx ends.
func (l *lane) deliver(ctx context.Context, batch []Event) {
	panics := 0
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, maxPause) {
		err := guard(func() error { return l.sink.Write(ctx, batch) })
		if err == nil {
			l.record(Stats{Queued: len(batch), Written: count(batch)})
			return
		}
		if refusal, ok := errors.AsType[*RefusedError](err); ok {
			l.recordRefusal(batch, refusal)
			return
		}
		l.warn(&l.failWarn, "audit write failed", batch, err)
		if errors.Is(err, errPanic) {
			if panics++; panics == maxPanics {
				l.record(Stats{Queued: len(batch), Dropped: count(batch), LastError: describe(err)})
				return
			}
		}
		if ctx.Err() == nil || l.lastError() == "" { // an earlier error says more than "canceled"
			l.record(Stats{LastError: describe(err)})
		}
		l.rest(ctx, pause)
	}
}

func (l *lane) recordRefusal(batch []Event, refusal *RefusedError) {
	refused := slices.DeleteFunc(slices.Clone(batch), func(e Event) bool { return !slices.Contains(refusal.IDs, e.ID) })
	if len(refused) == 0 {
		refused = batch // the sink did not say which, so none is known to be stored
	}
	l.warn(&l.refuseWarn, "audit write refused", refused, refusal)
	l.record(Stats{Queued: len(batch), Written: count(batch) - count(refused), Refused: count(refused), LastError: describe(refusal)})
}

// record adds the outcome of a write to the tally. Its Queued is how many events leave the lane.
func (l *lane) record(outcome Stats) {
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	if l.queue.writtenOff {
		return
	}
	l.tally.Queued -= outcome.Queued
	l.tally.Written += outcome.Written
	l.tally.Dropped += outcome.Dropped
	l.tally.Refused += outcome.Refused
	l.tally.LastError = outcome.LastError
}

func (l *lane) lastError() string {
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	return l.tally.LastError
}

// rest waits between tries: for a random part of the pause, so that a fleet does not retry
// in step, and only briefly once Close is waiting.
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

// jsonText is an object to a JSON log handler and a quoted string to a text one.
type jsonText string

func (j jsonText) MarshalJSON() ([]byte, error) { return []byte(j), nil }

func describe(err error) string {
	return safetext.Line(safetext.Cut(safetext.Redact(err.Error()), maxText))
}

// guard turns a sink's panic into an error. So it does for an error that would panic when
// read, such as a nil *RefusedError.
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
