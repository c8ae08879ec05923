package umaauthz

import (
	"context"
	"fmt"
)

// fallBack applies the resource's rule for an outage.
func (a *Authorizer) fallBack(ctx context.Context, c *check, d Decision) Decision {
	file := c.realm.fallback.State()
	rule, listed := file.Rules[c.Resource]
	switch {
	case file.Problem != "":
		return d.withNote("there are no fallback rules: " + file.Problem)
	case !listed:
		return d.withNote("there is no fallback rule for " + c.Resource)
	case rule.Role == "":
		return d.withNote("the fallback rule for " + c.Resource + " is deny_all")
	}
	needs := fmt.Sprintf("the fallback rule for %s needs the realm role %q", c.Resource, rule.Role)
	if !c.said().HasRealmRole(rule.Role) {
		return d.withNote(needs + ", which the token lacks")
	}
	sure, err := a.trusted(ctx, c)
	switch {
	case ctx.Err() != nil:
		return gaveUp(ctx)
	case err != nil:
		return d.withNote(needs + ", but " + err.Error())
	case !sure.claims.HasRealmRole(rule.Role):
		return d
	}
	d.Allowed, d.Reason = true, ReasonRoleFallback
	return d.withNote(needs + ", which the token holds")
}
