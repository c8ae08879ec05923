package umaauthz

import (
	"context"
	"time"
)

// Require asks whether the token may use a scope of a resource.
func (a *Authorizer) Require(ctx context.Context, token, resource, scope string) (d Decision) {
	if !a.made() {
		return notMade
	}
	var c check // Calling Check would copy two large structs, which shows in the time of a cache hit.
	a.begin(&c, &Request{Token: token})
	ctx, pair := orBackground(ctx), Pair{Resource: resource, Scope: scope}
	defer a.finishOne(&c, &pair, &d)
	d = a.decide(ctx, &c, pair)
	a.record(ctx, &c, pair, &d)
	return d
}

// Check is Require for a whole Request. Every call makes exactly one audit event.
func (a *Authorizer) Check(ctx context.Context, req Request) (d Decision) {
	if !a.made() {
		return notMade
	}
	var c check
	a.begin(&c, &req)
	ctx, pair := orBackground(ctx), Pair{Resource: req.Resource, Scope: req.Scope}
	defer a.finishOne(&c, &pair, &d)
	d = a.decide(ctx, &c, pair)
	a.record(ctx, &c, pair, &d)
	return d
}

// decide is the contract. Every decision of Require, Check and CheckAll is made here.
func (a *Authorizer) decide(ctx context.Context, c *check, pair Pair) (d Decision) {
	if refusal := a.screen(c, pair); refusal != nil { // names, the request's form, API key scopes
		return *refusal
	}
	if hit := a.cached(c, pair); hit != nil {
		hit.fill(&d)
		return d
	}
	if refusal := a.admit(ctx, c); refusal != nil { // realm, audience, signature where needed, revocations, tenant
		return *refusal
	}
	d = a.ask(ctx, c, pair)
	switch {
	case d.Allowed:
		return d
	case d.Reason == ReasonInvalidToken: // A logout ends the overrides below too.
		return d
	case ctx.Err() != nil, a.life.over():
		return d
	}
	// An event may have come during the wait. And only Keycloak's own denial shows that it took the token.
	if refusal := c.who.revoked(d.Caller.Known); refusal != nil {
		return *refusal
	}
	if d = a.bootstrap(ctx, c, d); d.Allowed || !d.Outage {
		return d
	}
	return a.fallBack(ctx, c, pair, d)
}

// A check is all of a request but its pairs. It is worked out once, for one pair or for a batch.
type check struct {
	who        caller
	attributes attributes
	apiKey     *APIKey
	route      string
	requestID  string

	start     time.Time // the time limit, the cache's clock and the audit event go by it
	malformed *Decision // the refusal of a request whose token, claims or attributes are unusable
	batch     *batch    // nil for a single pair
	span      *span     // nil unless a remote backend is asked under a Tracer
	entered   bool      // Close waits for this check
	cost      cost      // of the pair being decided
}

// A cost is what the observer is told beside the decision.
type cost struct {
	cache       CacheResult
	backendTime time.Duration
}

// begin fills in a new check. A caller that lets it enter must call finish.
func (a *Authorizer) begin(c *check, req *Request) {
	c.apiKey, c.route, c.requestID, c.start = req.APIKey, req.Route, req.RequestID, time.Now()
	if err := a.identify(&c.who, req, c.start); err != nil {
		c.malformed = refusal(ReasonInvalidToken, err)
	} else if len(req.Attributes) > 0 {
		if c.attributes, err = newAttributes(req.Attributes); err != nil {
			c.malformed = refusal(ReasonResourceUnknown, err)
		}
	}
	if req.Audience != "" && c.malformed == nil {
		c.malformed = a.demandAudience(c, req.Audience)
	}
}

// enter has Close wait until the check's events are recorded. It is false once Close has begun.
func (a *Authorizer) enter(c *check) bool {
	c.entered = c.entered || a.life.enter()
	return c.entered
}

func (a *Authorizer) finish(c *check) {
	if c.span != nil {
		a.endSpan(c.span)
	}
	if c.entered {
		a.life.leave()
	}
}

// finishOne is finish for a single pair. A cache hit never enters, and so has nothing to finish.
func (a *Authorizer) finishOne(c *check, pair *Pair, d *Decision) {
	if c.entered {
		a.traced(c, *pair, d)
		a.finish(c)
	}
}

func orBackground(ctx context.Context) context.Context {
	if ctx == nil {
		return context.Background()
	}
	return ctx
}
