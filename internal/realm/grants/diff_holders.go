package grants

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// anyone names the holder who has no role and no group.
const anyone = "any user"

// holderCrowd makes a cohort of each made-up user. numbers gives their cohorts by name.
func holderCrowd(numbers map[string]int) *crowd {
	c := &crowd{names: slices.Sorted(maps.Keys(numbers))}
	for _, name := range c.names {
		c.cohortOf, c.sizes = append(c.cohortOf, numbers[name]), append(c.sizes, 1)
	}
	return c
}

// compareHolders compares made-up users who each have one role or group. A change that affects
// every user is listed once, and not again for each role and group.
func (c *comparison) compareHolders(ctx context.Context) error {
	surveys := [2]*eval.Survey{c.models[0].NewCohorts().NewSurvey(), c.models[1].NewCohorts().NewSurvey()}
	numbers := map[string]int{}
	add := func(name string, held ...Holding) {
		if _, seen := numbers[name]; seen {
			return
		}
		n := len(numbers)
		numbers[name] = n
		for side, m := range c.models {
			surveys[side].Add(n, holder(m, false, held...))
		}
	}
	add(anyone)
	for _, h := range slices.Concat(holdings(c.models[0]), holdings(c.models[1])) {
		add(h.String(), h)
	}
	c.holders = newChanges(holderCrowd(numbers), c.texts)
	return c.eachMove(ctx, surveys, func(pair int, m move, who bitset.Set) {
		if who.Has(numbers[anyone]) {
			who = bitset.Of(numbers[anyone])
		}
		if m.from != m.to {
			c.holders.add(pair, m, who)
		}
	})
}

// compareRules compares the authorization settings alone, for the pairs whose rules differ.
func (c *comparison) compareRules(ctx context.Context) error {
	type found struct {
		pair, holder int
		move         move
	}
	var all []found
	numbers, prints := map[string]int{}, eval.Fingerprints{}
	for p, pair := range c.pairs {
		if err := ctx.Err(); err != nil {
			return err
		}
		kept := c.listed[0][pair] && c.listed[1][pair]
		if kept && prints.OfPair(c.models[0], pair) == prints.OfPair(c.models[1], pair) {
			continue
		}
		moves := c.assumedMoves(pair)
		for name, m := range moves {
			if _, seen := numbers[name]; !seen {
				numbers[name] = len(numbers)
			}
			all = append(all, found{p, numbers[name], m})
		}
		if kept {
			if c.rulesChanged = append(c.rulesChanged, c.texts[p]); len(moves) == 0 {
				c.unexplained = append(c.unexplained, c.texts[p])
			}
		}
	}
	c.holders = newChanges(holderCrowd(numbers), c.texts)
	for _, f := range all {
		c.holders.add(f.pair, f.move, bitset.Of(f.holder))
	}
	return nil
}

// assumedMoves returns the changes on a pair, by the name of the holder. It tries each thing that
// either side's policies name, each way to the pair, and each way with a thing that spoils it. It leaves
// out a holder whose change is the same with fewer holdings.
func (c *comparison) assumedMoves(pair names.Pair) map[string]move {
	tried := [][]Holding{nil}
	for _, m := range c.models {
		s := newWaySearch(m, pair, true)
		s.trySingles()
		s.tryCombinations()
		for _, h := range s.named {
			tried = append(tried, []Holding{h})
		}
		for _, needs := range s.found {
			tried = append(tried, needs)
			for _, h := range s.spoilers(needs) {
				tried = append(tried, append(slices.Clip(needs), h))
			}
		}
	}
	slices.SortStableFunc(tried, func(a, b []Holding) int { return len(a) - len(b) })
	moves, listed := map[string]move{}, map[move][][]Holding{}
	for _, held := range tried {
		var verdicts [2]eval.Verdict
		for side, m := range c.models {
			if c.listed[side][pair] {
				verdicts[side] = m.Evaluate(holder(m, true, held...)).Verdict(pair)
			}
		}
		if m := (move{verdicts[0], verdicts[1]}); m.from != m.to && !includesAny(held, listed[m]) {
			moves[cmp.Or(Join(held, " and "), anyone)], listed[m] = m, append(listed[m], held)
		}
	}
	return moves
}
