package umaauthz

import (
	"context"
	"time"

	"github.com/umaauthz/rbac/internal/cache"
	"github.com/umaauthz/rbac/internal/claims"
)

// A check is one request on its way to a decision.
type check struct {
	Request
	start      time.Time
	key        cache.Key
	attributes []byte     // as JSON
	sure       claims.Set // the caller's claims, once they are beyond doubt

	cache       CacheResult
	backendTime time.Duration
}

// Require asks whether the token may use a scope of a resource.
func (a *Authorizer) Require(ctx context.Context, token, resource, scope string) Decision {
	return a.Check(ctx, Request{Token: token, Resource: resource, Scope: scope})
}

// Check is Require for a whole Request. Every call makes exactly one audit event.
func (a *Authorizer) Check(ctx context.Context, req Request) Decision {
	if !a.made() {
		return notMade
	}
	if ctx == nil {
		ctx = context.Background()
	}
	c := check{Request: req, start: time.Now()}
	d, decided := a.screen(&c)
	if !decided && a.life.enter() {
		defer a.life.leave() // Close waits for this check's event.
		d = a.override(ctx, &c, a.ask(ctx, &c))
	}
	a.record(ctx, &c, &d)
	return d
}

const closedDetail = "the Authorizer is closed"

// screen is the steps that wait for nothing: names, token shape and cache. Where they do not
// decide, it returns the decision of a closed Authorizer.
func (a *Authorizer) screen(c *check) (d Decision, decided bool) {
	if err := a.names.Check(c.Resource, c.Scope); err != nil {
		return refuse(ReasonResourceUnknown, err.Error()), true
	}
	if err := c.identify(a.engine.info); err != nil {
		return refuse(ReasonInvalidToken, err.Error()), true
	}
	if err := c.digestAttributes(); err != nil {
		return refuse(ReasonResourceUnknown, err.Error()), true
	}
	keyCovers := c.APIKey.covers(c.Resource, c.Scope)
	if keyCovers && !a.life.over() {
		if hit := a.cache.Get(&c.key, c.start); hit != nil {
			c.cache = CacheHit
			return hit.decision(), true
		}
	}
	// Only sound tokens are ever stored, so a hit needs no look at each byte.
	if err := checkTokenBytes(c.Token); err != nil {
		return refuse(ReasonInvalidToken, err.Error()), true
	}
	if !keyCovers {
		return refuse(ReasonNoCapability, "the API key has no scope that covers "+c.Resource+"#"+c.Scope), true
	}
	if !a.cache.Off() {
		c.cache = CacheMiss
	}
	return refuse(ReasonPDPUnavailable, closedDetail), false
}

// override is the two steps that can allow what the backend did not: bootstrap admins, then the
// fallback. A token that the backend rejected gains from neither, so a logout ends both.
func (a *Authorizer) override(ctx context.Context, c *check, d Decision) Decision {
	if d.Allowed || d.Reason == ReasonInvalidToken || ctx.Err() != nil || a.life.over() {
		return d
	}
	d = a.bootstrap(ctx, c, d)
	if !d.Allowed && d.Outage {
		d = a.fallBack(ctx, c, d)
	}
	if !d.Allowed && d.Outage && a.verifyInOutage.Load() {
		_, _ = a.trusted(ctx, c) // for Decision.Caller
	}
	return d
}

// trusted returns the caller's claims if they are beyond doubt. It may wait for keys, within the
// check's time limit.
func (a *Authorizer) trusted(ctx context.Context, c *check) (claims.Set, error) {
	if c.sure != nil {
		return c.sure, nil
	}
	ctx, cancel := a.life.bound(ctx, c.start.Add(a.timeout))
	defer cancel()
	var err error
	c.sure, err = a.home.verify(ctx, c.Token)
	return c.sure, err
}

// said is what the caller says of themselves, true or not. It tells whether verifying is worth a wait.
func (c *check) said() claims.Set {
	if c.sure != nil {
		return c.sure
	}
	said, _ := claims.Unverified(c.Token)
	return said
}
