package keycloak

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

var errNoTimeToConfirm = errors.New("Keycloak took so long over its decision that no time was left to confirm it; raise " + settings.Timeout)

// DecideAndConfirm is Decide, but allows only if Keycloak then lists the scope too. On an owned or
// shared resource, its "true" may cover another scope than the one asked.
func (c *Client) DecideAndConfirm(ctx context.Context, who Caller, resource, scope string) (Verdict, error) {
	began := time.Now()
	if verdict, err := c.Decide(ctx, who, resource, scope); verdict != Allowed {
		return verdict, err
	}
	decided := time.Now()
	list, err := c.grants(ctx, who, resource+"#"+scope)
	switch {
	case list.decision != nil:
		return *list.decision, nil // A simple mock has one answer for both modes.
	case err != nil && ctx.Err() != nil && time.Since(decided) < decided.Sub(began):
		// Keycloak is slow and not down, and a caller who can slow a policy must not open the fallback.
		return Forbidden, errNoTimeToConfirm
	case list.verdict != Allowed:
		return list.verdict, err
	}
	return c.readGrant(ctx, who, names.Pair{Resource: resource, Scope: scope}, list.grants)
}

// DecideExactly is Decide by the granted scopes alone.
func (c *Client) DecideExactly(ctx context.Context, who Caller, resource, scope string) (Verdict, error) {
	list, err := c.grants(ctx, who, resource+"#"+scope)
	if list.verdict != Allowed {
		return list.verdict, err
	}
	return c.readGrant(ctx, who, names.Pair{Resource: resource, Scope: scope}, list.grants)
}

// readGrant decides one pair by the list that Keycloak gave for it.
func (c *Client) readGrant(ctx context.Context, who Caller, pair names.Pair, grants []Grant) (Verdict, error) {
	b := c.newBatch(who)
	b.read([]names.Pair{pair}, grants)
	if err := b.askAgainByID(ctx); err != nil {
		return Forbidden, err
	}
	verdict, decided := b.verdicts[pair]
	if !decided {
		return Forbidden, errors.New("Keycloak failed when it was asked again by the resource's id; its log may name a policy that throws")
	}
	return verdict, nil
}

// read decides the asked pairs by a list of grants, or notes that they are in doubt.
func (b *batch) read(asked []names.Pair, grants []Grant) {
	listed := map[string][]Grant{}
	for _, grant := range grants {
		listed[grant.ID] = append(listed[grant.ID], grant)
		if !b.idsOnly && grant.Name != grant.ID {
			listed[grant.Name] = append(listed[grant.Name], grant)
		}
	}
	named := map[string]bool{}
	for _, pair := range asked {
		named[pair.Resource] = true
	}
	// If a resource was asked for by both id and name, its grant could answer either field.
	ambiguous := func(g Grant) bool { return !b.idsOnly && g.ID != g.Name && named[g.ID] && named[g.Name] }
	for _, pair := range asked {
		// Several owners may use one name, and it then stands for each resource that Keycloak found by it.
		found := listed[pair.Resource]
		if slices.ContainsFunc(found, ambiguous) {
			continue
		}
		if slices.ContainsFunc(found, func(g Grant) bool { return slices.Contains(g.Scopes, pair.Scope) }) {
			b.verdicts[pair] = Allowed
		} else if byID := byID(pair, found); len(byID) > 0 {
			b.doubts = append(b.doubts, doubt{pair, byID})
		} else {
			b.verdicts[pair] = Denied
		}
	}
}

// A doubt is a pair whose resource was listed by name without the scope. Where anything of a resource is
// shared, Keycloak lists by name only what is shared, even if a policy grants more.
type doubt struct {
	pair names.Pair
	byID []names.Pair
}

// byID restates a pair for each grant. An id's maker may have chosen it, so it must pass the name rules too.
func byID(pair names.Pair, grants []Grant) (pairs []names.Pair) {
	for _, grant := range grants {
		if grant.ID != pair.Resource && names.Keycloak.CheckResource(grant.ID) == nil {
			pairs = append(pairs, names.Pair{Resource: grant.ID, Scope: pair.Scope})
		}
	}
	return pairs
}

// askAgainByID settles the doubts. Its error is never an outage: Keycloak has just answered without
// granting the scope, and by id it runs policies that a share had skipped, which may be slow or throw.
func (b *batch) askAgainByID(ctx context.Context) error {
	again := b.client.newBatch(b.who)
	again.idsOnly = true
	var open []names.Pair
	for _, d := range b.doubts {
		open = append(open, d.byID...)
	}
	err := again.ask(ctx, open)
	for _, d := range b.doubts {
		if verdict, decided := again.best(d.byID); decided {
			b.verdicts[d.pair] = verdict
		}
	}
	if err != nil {
		return errors.New("Keycloak listed the resource without the scope, and asking again by its id failed: " + err.Error())
	}
	return nil
}

// best is Allowed if any of the pairs is. Otherwise it needs a verdict for each of them.
func (b *batch) best(pairs []names.Pair) (best Verdict, decided bool) {
	best, decided = Denied, true
	for _, pair := range pairs {
		switch verdict, found := b.verdicts[pair]; {
		case !found:
			decided = false
		case verdict == Allowed:
			return Allowed, true
		case verdict != Denied && verdict != UnknownResource: // Keycloak cannot find every resource by its id.
			best = verdict
		}
	}
	return best, decided
}
