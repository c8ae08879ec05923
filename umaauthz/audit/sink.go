package audit

import (
	"context"
	"fmt"
	"slices"
)

// Sink is a destination for events. If it also has a method Close(context.Context) error,
// the queue calls that once, after the last Write.
type Sink interface {
	// Write stores a batch, and returns soon after ctx ends. It must not change the batch or
	// keep the slice. A queue makes one call at a time.
	//
	// If Write returns a *RefusedError, the queue goes on to the next batch. After any other error it
	// sends the same batch again, and the sink must then not store an event twice.
	Write(ctx context.Context, batch []Event) error
}

// writersOf returns how many writes at a time a sink may get. Only a sink that asks for several, as
// MongoDB's does, gets more than one.
func writersOf(sink Sink, r room) int {
	if s, ok := sink.(interface{ WritesConcurrently(Sink) bool }); ok && s.WritesConcurrently(sink) {
		return min(maxWriters, r.limit/3*2/max(r.batch, 1))
	}
	return 1
}

// RefusedError says that a sink will never take some events, and has stored the rest of their batch.
type RefusedError struct {
	IDs []ID  // the refused events
	Err error // why the first of them was refused
}

func (e *RefusedError) Error() string {
	return fmt.Sprintf("%d audit event(s) refused: %v", len(e.IDs), e.Err)
}

func (e *RefusedError) Unwrap() error { return e.Err }

// among picks the refused events from their batch.
func (e *RefusedError) among(batch []Event) []Event {
	refused := slices.DeleteFunc(slices.Clone(batch), func(event Event) bool { return !slices.Contains(e.IDs, event.ID) })
	if len(refused) == 0 {
		return batch // the sink did not say which, so none is known to be stored
	}
	return refused
}
