package umaauthz

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	maxPairs = 10_000
	// batchSize pairs share one time limit, so that a long list does not run into an outage of its own making.
	batchSize = 200
	// singlesAtOnce is how many pairs are asked at a time of a backend that cannot batch.
	singlesAtOnce = 8
)

// CheckAll is Check for each pair, in place of the request's own, in as few requests as the backend
// allows. It gives one decision and one audit event for each pair, in order. It takes 10,000 pairs at most.
func (a *Authorizer) CheckAll(ctx context.Context, req Request, pairs []Pair) []Decision {
	decisions := make([]Decision, len(pairs))
	if !a.made() {
		return slices.Repeat([]Decision{notMade}, len(pairs))
	}
	if ctx == nil {
		ctx = context.Background()
	}
	entered := a.life.enter()
	if entered {
		defer a.life.leave()
	}
	var failed error // Once the backend fails, the remaining batches do not wait for it again.
	for from := 0; from < len(pairs); from += batchSize {
		batch := make([]pending, min(batchSize, len(pairs)-from))
		var open []*pending
		for i := range batch {
			p := &batch[i]
			req.Resource, req.Scope = pairs[from+i].Resource, pairs[from+i].Scope
			p.check = check{Request: req, start: time.Now()}
			if len(pairs) > maxPairs {
				p.decision = refuse(ReasonResourceUnknown, fmt.Sprintf("%d pairs were asked at once, and the limit is %d", len(pairs), maxPairs))
			} else if a.screen(&p.check, &p.decision) && entered {
				open = append(open, p)
			}
		}
		failed = a.decideAll(ctx, open, failed)
		for i := range batch {
			a.record(ctx, &batch[i].check, &batch[i].decision)
			decisions[from+i] = batch[i].decision
		}
	}
	return decisions
}

type pending struct {
	check
	decision Decision
}

func (a *Authorizer) decideAll(ctx context.Context, open []*pending, failed error) error {
	if len(open) == 0 {
		return failed
	}
	// They differ only in their pairs, on which admit has no bearing.
	first := open[0]
	admitted := a.admit(ctx, &first.check, &first.decision)
	for _, p := range open[1:] {
		p.sure, p.attributes, p.decision = first.sure, first.attributes, first.decision
	}
	if !admitted {
		return failed
	}
	if batcher, batches := first.realm.engine.backend.(Batcher); batches && len(open) > 1 {
		failed = a.askTogether(ctx, batcher, open, failed)
	} else {
		a.askEach(ctx, open)
	}
	var sure *identity // One signature check serves them all.
	for _, p := range open {
		p.sure = cmp.Or(p.sure, sure)
		a.override(ctx, &p.check, &p.decision)
		sure = p.sure
	}
	return failed
}

func (a *Authorizer) askEach(ctx context.Context, open []*pending) {
	var group errgroup.Group
	group.SetLimit(singlesAtOnce)
	for _, p := range open {
		if p.realm.engine.info.InProcess {
			p.decision = a.ask(ctx, &p.check)
			continue
		}
		group.Go(func() error {
			p.start = time.Now() // Waiting for its turn is not the backend's time.
			p.decision = a.ask(ctx, &p.check)
			return nil
		})
	}
	_ = group.Wait()
}

func (a *Authorizer) askTogether(ctx context.Context, batcher Batcher, open []*pending, failed error) error {
	pairs, questions := make([]Pair, len(open)), make([]question, len(open))
	for i, p := range open {
		pairs[i], questions[i] = Pair{Resource: p.Resource, Scope: p.Scope}, a.questionOf(&p.check)
	}
	first, asked := &questions[0], time.Now()
	var results []Result
	if failed == nil {
		// Detached, so that only our own deadline can read as an outage.
		bounded, cancel := a.life.bound(context.WithoutCancel(ctx), first.start.Add(a.timeout))
		unhook := context.AfterFunc(ctx, cancel)
		results, failed = first.realm.engine.decideAll(bounded, batcher, first.queryFor(first.realm.engine), pairs)
		unhook()
		cancel()
	}
	for i, p := range open {
		p.backendTime = time.Since(asked)
		switch {
		case ctx.Err() != nil:
			p.decision = gaveUp(ctx)
		case failed != nil:
			p.decision = a.unanswered(failed)
		case results[i].Err != nil:
			p.decision = a.unanswered(results[i].Err)
		default:
			p.decision = a.answered(&questions[i], results[i].Answer)
		}
	}
	return failed
}
