package umaauthz

import (
	"context"
	"fmt"
)

// Filter returns the rows whose pair the request's caller holds, in their order. It decides as CheckAll
// does, but records nothing: use it to choose what to show, and make a check before you act.
//
// If the token is invalid, or the engine gave no answer for some pair, it returns an error beside the
// rows that are allowed all the same, as by the cache or a fallback rule.
// The error may wrap ErrInvalidToken or ErrOutage. The rows may have at most
// 10,000 different pairs.
func Filter[Row any](ctx context.Context, a *Authorizer, req Request, rows []Row, pairOf func(Row) Pair) (allowed []Row, err error) {
	if !a.made() {
		return nil, errClosed
	}
	pairs, places, seen := make([]Pair, 0, len(rows)), make([]int, len(rows)), make(map[Pair]int, len(rows))
	for i, row := range rows {
		pair := pairOf(row)
		place, again := seen[pair]
		if !again {
			place, pairs = len(pairs), append(pairs, pair)
			seen[pair] = place
		}
		places[i] = place
	}
	if len(pairs) > maxPairs {
		return nil, fmt.Errorf("the rows have %d different pairs, and the limit is %d", len(pairs), maxPairs)
	}
	held := make([]bool, 0, len(pairs))
	a.decideAll(orBackground(ctx), &req, pairs, func(c *check, pair Pair, d Decision) {
		a.traced(c, pair, &d)
		held = append(held, d.Allowed)
		if err == nil && (d.Outage || d.Reason == ReasonInvalidToken || d.Reason == ReasonPDPUnavailable) {
			err = d.asError(req.Token)
		}
	})
	for i, row := range rows {
		if held[places[i]] {
			allowed = append(allowed, row)
		}
	}
	return allowed, err
}
