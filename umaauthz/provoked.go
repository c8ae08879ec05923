package umaauthz

import (
	"context"
	"errors"

	"github.com/umaauthz/rbac/internal/check/breaker"
)

// A suspect is a way for a caller to make a request fail while the engine is up. Such a failure must
// not open the fallback, so it is an outage only if a probe fails too.
type suspect string

const (
	noSuspect     suspect = ""
	theAttributes suspect = "the attributes"            // They can make a policy throw, or run for long.
	aSlowPair     suspect = "one slow pair of the list" // It holds up the other pairs.
	theQueue      suspect = "slow requests before this one"
)

func (e *engine) suspectOf(q *Query, inList bool) suspect {
	switch {
	case len(q.Attributes) > 0 && !e.info.IgnoresAttributes:
		return theAttributes
	case inList:
		return aSlowPair
	}
	return noSuspect
}

// judge returns a request's error, but not as an outage if the suspect may have caused it.
func (s suspect) judge(ctx context.Context, doubt *breaker.Doubt, err error) error {
	possible := s == theAttributes || s != noSuspect && ctx.Err() != nil // The others cause only time-outs.
	if !possible || !errors.Is(err, ErrOutage) || doubt.Down(ctx) {
		return err
	}
	return errors.New(err.Error() + "; " + string(s) + " may be the cause, so this is not taken as an outage")
}
