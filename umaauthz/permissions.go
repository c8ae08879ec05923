package umaauthz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A Listing is what a caller may do.
type Listing struct {
	// Pairs are sorted, by resource and then scope.
	Pairs []Pair
	// Uncheckable are granted too, but a check of them as they stand is refused: the name rules do not
	// take them, or they were granted without a scope. Ask for those with NoScope.
	Uncheckable []Pair
	// Truncated says that the backend cut the list short.
	Truncated bool
}

// Permissions lists what the backend grants to the request's caller, narrowed as a check would be.
// The request's own pair is ignored.
//
// It is for menus and debugging, and no substitute for a check: it is neither cached nor audited,
// and knows nothing of bootstrap admins or the fallback. Its error may wrap ErrInvalidToken,
// ErrOutage, or errors.ErrUnsupported for a backend that is no Lister.
func (a *Authorizer) Permissions(ctx context.Context, req Request) (Listing, error) {
	if !a.made() {
		return Listing{}, errClosed
	}
	var c check
	a.begin(&c, &req)
	defer a.finish(&c)
	if !a.enter(&c) {
		return Listing{}, errClosed
	}
	listing, err := a.list(orBackground(ctx), &c)
	a.tracedListing(&c, err)
	if err != nil {
		return Listing{}, redacted{safeDetail(err.Error(), req.Token), err}
	}
	return listing, nil
}

func (a *Authorizer) list(ctx context.Context, c *check) (Listing, error) {
	if m := a.realms.main.engines.find(func(m *member) bool { return m.lister == nil }); m != nil {
		return Listing{}, fmt.Errorf("the %s backend cannot list permissions: %w", m.name, errors.ErrUnsupported)
	}
	if err := a.locate(c); err != nil {
		return Listing{}, fmt.Errorf("%w: %w", ErrInvalidToken, err)
	}
	refusal := c.malformed
	if refusal == nil {
		refusal = a.admit(ctx, c)
	}
	if refusal != nil && refusal.Reason == ReasonNoCapability { // In another tenant the caller may do nothing.
		return Listing{}, nil
	} else if refusal != nil {
		return Listing{}, refusal.asError(c.who.token)
	}
	limited, cancel := a.unsharedTimeLimit(a.trace(ctx, c, "permissions", Pair{}), c.start)
	defer cancel()
	q := a.questionOf(c, Pair{})
	granted, truncated, err := c.who.realm.engines.list(limited, a.partyOf(q), q)
	if err != nil {
		return Listing{}, cmp.Or(ctx.Err(), err)
	}
	if refusal := c.who.revoked(true); refusal != nil { // An event came while the backend was asked.
		return Listing{}, refusal.asError(c.who.token)
	}

	listing := Listing{Truncated: truncated}
	for _, pair := range slices.Compact(slices.SortedFunc(slices.Values(granted), names.ComparePairs)) {
		switch {
		case !c.apiKey.covers(pair):
		case a.names.Check(pair.Resource, pair.Scope) != nil:
			listing.Uncheckable = append(listing.Uncheckable, pair)
		default:
			listing.Pairs = append(listing.Pairs, pair)
		}
	}
	return listing, nil
}
