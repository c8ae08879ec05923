package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	closeLimit = 30 * time.Second       // for a context without a deadline
	abortGrace = 100 * time.Millisecond // for sinks to notice that their context has ended
	saveGrace  = 2 * time.Second        // for the disk to take what is left
)

// Close writes what is queued, closes the sinks and ends the queue's goroutines. It gives up
// when ctx ends, or after 30 seconds if ctx has no deadline; its error then says how many
// events were lost. Later calls wait for the first and return its result.
//
// If a sink has a spool, the events that it has not taken are saved to disk and are not lost. Saving
// them may keep Close running for up to 2 seconds after ctx ends.
//
// No goroutine outlives Close, unless a sink ignores its context.
func (q *Queue) Close(ctx context.Context) error {
	q.closeOnce.Do(func() { q.closeErr = q.flush(ctx) })
	return q.closeErr
}

func (q *Queue) flush(ctx context.Context) error {
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, closeLimit)
		defer cancel()
	}
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	close(q.closing)

	select {
	case <-q.done:
	case <-ctx.Done():
	}
	q.abort()
	q.awaitSpools()
	select {
	case <-q.done:
	case <-time.After(abortGrace):
	}
	return q.writeOff(ctx.Err())
}

func (q *Queue) awaitSpools() {
	late := time.After(saveGrace)
	for _, l := range q.lanes {
		if l.spool == nil {
			continue
		}
		select {
		case <-l.spool.saved:
		case <-late:
			return
		}
	}
}

func (q *Queue) isClosing() bool {
	select {
	case <-q.closing:
		return true
	default:
		return false
	}
}

// writeOff counts what is still queued as dropped, and reports all that went wrong in closing.
func (q *Queue) writeOff(cause error) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	var errs []error
	for _, l := range q.lanes {
		if lost := q.waiting + l.tally.Queued; lost > 0 {
			errs = append(errs, fmt.Errorf("%d audit event(s) lost: %w (%s)",
				lost, cause, cmp.Or(l.tally.LastError, "the destination did not answer in time")))
			l.tally.Dropped += uint64(lost)
		}
		l.tally.Queued = 0
		errs = append(errs, l.closeErr)
	}
	q.waiting, q.inbox, q.writtenOff = 0, inbox{}, true
	return errors.Join(errs...)
}
