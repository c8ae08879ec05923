package umaauthz

import (
	"context"
	"errors"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

// A check is one request on its way to a decision.
type check struct {
	Request
	start   time.Time
	key     cache.Key
	encoded []byte // the attributes, as JSON

	realm      *realm
	sure       *identity  // once the caller is beyond doubt
	tried      bool       // to verify the token
	attributes claims.Set // a copy, since a backend may go on reading after this caller gave up

	cache       CacheResult
	backendTime time.Duration
}

// Require asks whether the token may use a scope of a resource.
func (a *Authorizer) Require(ctx context.Context, token, resource, scope string) (d Decision) {
	var c check
	c.Token, c.Resource, c.Scope = token, resource, scope
	a.decide(ctx, &c, &d)
	return d
}

// Check is Require for a whole Request. Every call makes exactly one audit event.
func (a *Authorizer) Check(ctx context.Context, req Request) (d Decision) {
	a.decide(ctx, &check{Request: req}, &d)
	return d
}

// decide is the contract's path. It works through pointers, because on a hit copies show.
func (a *Authorizer) decide(ctx context.Context, c *check, d *Decision) {
	if !a.made() {
		*d = notMade
		return
	}
	if ctx == nil {
		ctx = context.Background()
	}
	c.start = time.Now()
	if a.screen(c, d) && a.life.enter() {
		defer a.life.leave() // Close waits for this check's event.
		if a.admit(ctx, c, d) {
			*d = a.ask(ctx, c)
			a.override(ctx, c, d)
		}
	}
	a.record(ctx, c, d)
}

const closedDetail = "the Authorizer is closed"

// screen is the steps that wait for nothing: names, token shape, key scopes and cache. It reports
// whether the check goes on, and in any case leaves in d the decision that holds if it does not.
func (a *Authorizer) screen(c *check, d *Decision) (goOn bool) {
	if err := a.names.Check(c.Resource, c.Scope); err != nil {
		return d.refuse(ReasonResourceUnknown, err.Error())
	}
	if err := a.identify(c); err != nil {
		return d.refuse(ReasonInvalidToken, err.Error())
	}
	if err := c.digestAttributes(); err != nil {
		return d.refuse(ReasonResourceUnknown, err.Error())
	}
	// The caller and the attributes are in the key, so an entry has passed admit as well.
	keyCovers := c.APIKey.covers(c.Resource, c.Scope)
	if keyCovers && !a.life.over() {
		if hit := a.cache.Get(&c.key, c.start); hit != nil {
			c.cache = CacheHit
			hit.fill(d)
			return false
		}
	}
	// Only sound tokens are ever stored, so a hit needs no look at each byte.
	if err := a.place(c); err != nil {
		return d.refuse(ReasonInvalidToken, err.Error())
	}
	if !keyCovers {
		return d.refuse(ReasonNoCapability, "the API key has no scope that covers "+c.Resource+"#"+c.Scope)
	}
	if !a.cache.Off() {
		c.cache = CacheMiss
	}
	d.refuse(ReasonPDPUnavailable, closedDetail)
	return true
}

// admit verifies the token where the backend or the tenant rule needs its claims, and applies that
// rule. What it refuses is final: no override follows.
func (a *Authorizer) admit(ctx context.Context, c *check, d *Decision) (goOn bool) {
	var err error
	if c.encoded != nil {
		if c.attributes, err = readBack("attributes", c.encoded); err != nil {
			return d.refuse(ReasonResourceUnknown, err.Error())
		}
	}
	tenant, err := objectTenant(c.attributes, a.requireTenant)
	if err != nil {
		return d.refuse(ReasonNoCapability, err.Error())
	}
	if c.sure == nil && (tenant != "" || !c.realm.engine.info.VerifiesTokens) {
		c.realm.needKeys()
		_, err = a.trusted(ctx, c)
	}
	switch {
	case ctx.Err() != nil:
		*d = gaveUp(ctx)
		return false
	case errors.Is(err, trust.ErrNoKeys):
		return d.refuse(ReasonPDPUnavailable, err.Error())
	case err != nil:
		return d.refuse(ReasonInvalidToken, err.Error())
	case tenant == "":
		return true
	}
	if err := c.sure.mayEnter(tenant); err != nil {
		return d.refuse(ReasonNoCapability, err.Error())
	}
	return true
}

// override is the two steps that can allow what the backend did not: bootstrap admins, then the
// fallback. A token that the backend rejected gains from neither, so a logout ends both.
func (a *Authorizer) override(ctx context.Context, c *check, d *Decision) {
	if d.Allowed || d.Reason == ReasonInvalidToken || ctx.Err() != nil || a.life.over() {
		return
	}
	if d.Outage && c.sure == nil {
		a.verifyNow(c) // The trail needs it anyway, and this way the token is parsed once.
	}
	if len(c.realm.admins.emails) > 0 {
		*d = a.bootstrap(ctx, c, *d)
	}
	if !d.Allowed && d.Outage {
		*d = a.fallBack(ctx, c, *d)
	}
	if !d.Allowed && d.Outage && a.verifyInOutage.Load() {
		if _, err := a.trusted(ctx, c); err != nil {
			c.sure, c.tried = nil, true // Decision.Caller stays unknown, so no route fails open.
		}
	}
}
