package umaauthz

import (
	"context"
	"fmt"
)

// fallBack applies the resource's rule for an outage.
func (a *Authorizer) fallBack(ctx context.Context, c *check, pair Pair, d Decision) Decision {
	if a.verifyInOutage.Load() {
		_, _ = a.verify(ctx, c) // A fail-open route needs to know the caller, so it is worth a wait.
	} else {
		_, _ = a.verifyNow(c) // The trail needs this anyway, and it spares parsing the token twice.
	}
	file := c.who.realm.fallback.State()
	rule, listed := file.Rules[pair.Resource]
	switch {
	case file.Problem != "":
		return d.withNote("there are no fallback rules: " + file.Problem)
	case !listed:
		return d.withNote("there is no fallback rule for " + pair.Resource)
	case rule.Role == "":
		return d.withNote("the fallback rule for " + pair.Resource + " is deny_all")
	}
	needs := fmt.Sprintf("the fallback rule for %s needs the realm role %q", pair.Resource, rule.Role)
	if !c.who.said().claims.HasRealmRole(rule.Role) {
		return d.withNote(needs + ", which the token lacks")
	}
	sure, err := a.verify(ctx, c)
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
