package umaauthz

import (
	"context"
	"errors"
	"slices"

	"github.com/umaauthz/rbac/internal/check/breaker"
	"github.com/umaauthz/rbac/internal/check/capacity"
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
	possible := s == theAttributes || s != noSuspect && doubt.Slow() // The others can only hold a request up.
	if !possible || !errors.Is(err, ErrOutage) || doubt.Down(ctx) {
		return err
	}
	return s.blame(err)
}

func (s suspect) blame(outage error) error {
	return errors.New(outage.Error() + "; " + string(s) + " may be the cause, so this is not taken as an outage")
}

// decideAll decides a batch. If that meets an outage while the engine is up, one pair may have failed it
// for the others, so those pairs are asked again one by one, for as long as there is time.
func (e *engine) decideAll(ctx context.Context, who capacity.Classifier, q Query, pairs []Pair) ([]Result, error) {
	doubt := e.breaker.Doubt(ctx)
	defer doubt.End()
	results, err := e.sendBatch(ctx, who, q, pairs)
	if metOutage := errors.Is(err, ErrOutage) || slices.ContainsFunc(results, Result.isOutage); !metOutage || doubt.Down(ctx) {
		return results, err
	}
	if err != nil {
		results = slices.Repeat([]Result{{Err: err}}, len(pairs))
	}
	for i, pair := range pairs {
		switch result := &results[i]; {
		case !result.isOutage(), errors.As(result.Err, new(askedAlone)):
		case ctx.Err() != nil:
			result.Err = aSlowPair.blame(result.Err)
		default:
			q.Resource, q.Scope = pair.Resource, pair.Scope
			result.Answer, result.Err = e.decide(ctx, who, q, true)
		}
	}
	return results, nil
}

// askedAlone marks the error of a pair that a Batcher has already asked about by itself.
type askedAlone struct{ error }

func (e askedAlone) Unwrap() error { return e.error }
