package umaauthz

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	maxPairs = 10_000
	// Each batchSize pairs have a time limit of their own, so that a long list does not time out for being long.
	batchSize = 200
	// singlesAtOnce is how many pairs are asked at a time of a backend that cannot batch.
	singlesAtOnce = 8
)

// CheckAll is Check for each pair, in place of the request's own, in as few requests as the backend
// allows. It gives one decision and one audit event for each pair, in order. It takes 10,000 pairs
// at most. If the backend hangs, it gives up after one time-out.
func (a *Authorizer) CheckAll(ctx context.Context, req Request, pairs []Pair) []Decision {
	if !a.made() {
		return slices.Repeat([]Decision{notMade}, len(pairs))
	}
	ctx = orBackground(ctx)
	decisions := make([]Decision, 0, len(pairs))
	a.decideAll(ctx, &req, pairs, func(c *check, pair Pair, d Decision) {
		decisions = append(decisions, d)
		a.record(ctx, c, pair, &decisions[len(decisions)-1])
		a.traced(c, pair, &decisions[len(decisions)-1])
	})
	return decisions
}

// decideAll hands over each pair's decision, in order.
func (a *Authorizer) decideAll(ctx context.Context, req *Request, pairs []Pair, decided func(*check, Pair, Decision)) {
	var c check
	a.begin(&c, req)
	a.enter(&c)
	defer a.finish(&c)
	if len(pairs) > maxPairs {
		c.malformed = refusal(ReasonResourceUnknown, fmt.Errorf("%d pairs were asked at once, and the limit is %d", len(pairs), maxPairs))
	}
	progress := progress{several: len(pairs) > 1}
	if a.realms.main.engines.only == nil {
		progress.hung = new(memberSet)
	}
	for some := range slices.Chunk(pairs, batchSize) {
		c.start, c.batch = time.Now(), nil
		c.who.expire(c.start)
		c.batch = a.askAhead(ctx, &c, some, &progress)
		for _, pair := range some {
			c.cost = cost{}
			decided(&c, pair, a.decide(ctx, &c, pair))
		}
	}
}

// A batch holds what the cache and the backend said of some pairs, for decide to go through.
type batch struct {
	hits    map[Pair]*allow
	replies map[Pair]reply
}

type reply struct {
	Decision
	took time.Duration
}

// progress is how the backend has fared in one CheckAll.
type progress struct {
	several  bool                     // there is more than one pair
	failure  atomic.Pointer[Decision] // after this, nothing more is asked
	timeOuts atomic.Int32             // of single pairs
	mixed    atomic.Bool              // some pair met no outage

	// hung is set where several engines decide. One that times out is then left out, and the others are
	// still asked, because they may deny a pair or reject the token.
	hung *memberSet
}

// note records one pair's decision. A failure that took all its time ends the asking, while a quick
// one costs nothing to repeat.
func (p *progress) note(d Decision, deadline time.Time) {
	if !d.Outage {
		p.mixed.Store(true)
	}
	if d.Reason == ReasonPDPUnavailable && p.hung == nil && !time.Now().Before(deadline) {
		p.timeOuts.Add(1)
		p.failure.CompareAndSwap(nil, new(d))
	}
}

// unasked is the decision for the pairs that are left after the failure. Time-outs of single pairs
// count as an outage for them only if a whole round hung and every pair met an outage. Otherwise one slow
// pair could open the fallback for all the others.
func (p *progress) unasked() Decision {
	if n := p.timeOuts.Load(); n > 0 && (n < singlesAtOnce || p.mixed.Load()) {
		return refuse(ReasonPDPUnavailable, "this pair was not asked, because the backend did not answer an earlier one in time")
	}
	return *p.failure.Load()
}

// askAhead asks the backend about the pairs that decide will ask about.
func (a *Authorizer) askAhead(ctx context.Context, c *check, pairs []Pair, p *progress) *batch {
	b := &batch{hits: make(map[Pair]*allow, len(pairs)), replies: map[Pair]reply{}}
	waiting := make([]Pair, 0, len(pairs))
	for _, pair := range pairs {
		if _, seen := b.hits[pair]; !seen && a.screen(c, pair) == nil {
			b.hits[pair], waiting = nil, append(waiting, pair)
		}
	}
	for feed := a.realms.main.feed; ; c.start = time.Now() {
		version := feed.version()
		settled, open := a.settleAtHand(ctx, c, b, waiting)
		if len(open) == 0 {
			return b
		}
		for _, some := range byKind(open) {
			for i, reply := range a.askAll(ctx, c, some, p) {
				b.replies[some[i]] = reply
			}
		}
		// An event during that wait may have ended what the cache and the copy of the rules said.
		if waiting = settled; feed.version() == version {
			return b
		}
	}
}

// settleAtHand fills in what the cache and the copy of the rules say. The open pairs need the backend.
func (a *Authorizer) settleAtHand(ctx context.Context, c *check, b *batch, pairs []Pair) (settled, open []Pair) {
	feed := a.realms.main.feed
	mayDecide := sync.OnceValue(func() bool { return feed != nil && feed.local != nil && a.admit(ctx, c) == nil })
	settled = make([]Pair, 0, len(pairs))
	for _, pair := range pairs {
		var local reply
		hit := a.cached(c, pair)
		switch b.hits[pair] = hit; {
		case hit != nil:
			settled = append(settled, pair)
		case mayDecide() && a.decideLocally(c, pair, &local.Decision):
			b.replies[pair], settled = local, append(settled, pair)
		default:
			open = append(open, pair)
		}
	}
	return settled, open
}

// byKind puts the pairs with NoScope into a list of their own, because a Batcher never gets those.
func byKind(pairs []Pair) [][]Pair {
	scopeless := func(p Pair) bool { return p.Scope == NoScope }
	if !slices.ContainsFunc(pairs, scopeless) {
		return [][]Pair{pairs}
	}
	return [][]Pair{
		slices.DeleteFunc(slices.Clone(pairs), scopeless),
		slices.DeleteFunc(pairs, func(p Pair) bool { return !scopeless(p) }),
	}
}

func (a *Authorizer) askAll(ctx context.Context, c *check, pairs []Pair, p *progress) []reply {
	if refusal := a.admit(ctx, c); refusal != nil {
		return slices.Repeat([]reply{{Decision: *refusal}}, len(pairs))
	}
	if p.failure.Load() != nil {
		return slices.Repeat([]reply{{Decision: p.unasked()}}, len(pairs))
	}
	ctx = a.trace(ctx, c, "batch", pairs...)
	questions := make([]*question, len(pairs))
	for i, pair := range pairs {
		questions[i] = a.questionOf(c, pair)
		questions[i].inList, questions[i].hung = p.several, p.hung
	}
	if c.who.realm.engines.batches && len(pairs) > 1 && pairs[0].Scope != NoScope {
		return a.askTogether(ctx, questions, pairs, p)
	}
	return a.askEach(ctx, questions, p)
}

func (a *Authorizer) askTogether(ctx context.Context, questions []*question, pairs []Pair, p *progress) []reply {
	first, asked := questions[0], time.Now()
	limited, cancel := a.unsharedTimeLimit(ctx, first.start)
	defer cancel()
	rulings, err := first.said.realm.engines.decideAll(limited, a.partyOf(first), first, pairs)
	if err != nil {
		p.failure.Store(new(a.unanswered(err)))
	}
	replies := slices.Repeat([]reply{{took: time.Since(asked)}}, len(pairs))
	for i, q := range questions {
		switch {
		case ctx.Err() != nil:
			replies[i].Decision = gaveUp(ctx)
		case err != nil:
			replies[i].Decision = *p.failure.Load()
		default:
			replies[i].Decision = a.ruled(q, rulings[i])
		}
		if err == nil {
			p.note(replies[i].Decision, first.start.Add(a.timeout))
		}
	}
	return replies
}

func (a *Authorizer) askEach(ctx context.Context, questions []*question, p *progress) []reply {
	replies := make([]reply, len(questions))
	var group errgroup.Group
	group.SetLimit(singlesAtOnce)
	for i, q := range questions {
		ask := func() error {
			if p.failure.Load() != nil || ctx.Err() != nil {
				return nil
			}
			q.start = time.Now() // The wait for its turn is not the backend's time.
			d := a.askOne(ctx, q)
			replies[i] = reply{d, time.Since(q.start)}
			p.note(d, q.start.Add(a.timeout))
			return nil
		}
		if !q.said.realm.engines.remote {
			_ = ask()
		} else {
			group.Go(ask)
		}
	}
	_ = group.Wait()
	for i := range replies {
		switch {
		case replies[i].Reason != "":
		case ctx.Err() != nil:
			replies[i].Decision = gaveUp(ctx)
		default:
			replies[i].Decision = p.unasked()
		}
	}
	return replies
}
