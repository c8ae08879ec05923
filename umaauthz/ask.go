package umaauthz

import (
	"context"
	"errors"
	"time"

	"github.com/umaauthz/rbac/internal/cache"
	"github.com/umaauthz/rbac/internal/claims"
	"github.com/umaauthz/rbac/internal/trust"
)

// An allow is what the cache keeps of an OK decision.
type allow struct {
	caller Caller
	detail string
}

func (a *allow) decision() Decision {
	return Decision{Allowed: true, Reason: ReasonOK, Source: SourceCache, Detail: a.detail, Caller: a.caller}
}

// A flightKey names identical checks. With the epoch in it, none joins a request that was forgotten.
type flightKey struct {
	cache.Key
	epoch cache.Epoch
}

// ask gets the backend's decision, and caches an allow.
func (a *Authorizer) ask(ctx context.Context, c *check) Decision {
	key, start := flightKey{c.key, a.cache.Epoch(c.key.Caller)}, c.start
	q, refusal, ok := a.query(ctx, c)
	if !ok {
		return refusal
	}
	asked := time.Now()
	defer func() { c.backendTime = time.Since(asked) }()
	if a.engine.info.InProcess {
		return a.askOnce(ctx, key, q, start)
	}
	d, err := a.flights.Do(ctx, key, a.life.work.Go, func() Decision {
		// An identical request may have ended since this check missed the cache.
		if hit := a.cache.Get(&key.Key, time.Now()); hit != nil {
			return hit.decision()
		}
		// The request keeps the first caller's values, for tracing, but belongs to none of them.
		shared, cancel := a.life.bound(context.WithoutCancel(ctx), start.Add(a.timeout))
		defer cancel()
		return a.askOnce(shared, key, q, start)
	})
	if err != nil || (ctx.Err() != nil && d.Outage) {
		return gaveUp(ctx)
	}
	if d.Source == SourceCache {
		c.cache = CacheHit
	}
	return d
}

func gaveUp(ctx context.Context) Decision {
	return refuse(ReasonPDPUnavailable, "the caller's context ended before an answer came: "+ctx.Err().Error())
}

// query gives the raw token only to a backend that verifies it, and any other only verified claims.
func (a *Authorizer) query(ctx context.Context, c *check) (q Query, refusal Decision, ok bool) {
	q = Query{Resource: c.Resource, Scope: c.Scope}
	var err error
	if c.attributes != nil {
		if q.Attributes, err = claims.Parse(c.attributes); err != nil {
			return q, refuse(ReasonResourceUnknown, "the attributes cannot be read back from JSON"), false
		}
	}
	if a.engine.info.VerifiesTokens {
		q.Token = c.Token
	} else {
		q.Claims, err = a.trusted(ctx, c)
	}
	switch {
	case ctx.Err() != nil:
		return q, gaveUp(ctx), false
	case errors.Is(err, trust.ErrNoKeys):
		return q, refuse(ReasonPDPUnavailable, err.Error()), false
	case err != nil:
		return q, refuse(ReasonInvalidToken, err.Error()), false
	}
	return q, Decision{}, true
}

func (a *Authorizer) askOnce(ctx context.Context, key flightKey, q Query, start time.Time) Decision {
	answer, err := a.engine.decide(ctx, q)
	if err != nil {
		return a.unanswered(err)
	}
	return a.answered(key, holderOf(q), answer, start)
}

func (a *Authorizer) unanswered(err error) Decision {
	if a.life.over() {
		return refuse(ReasonPDPUnavailable, closedDetail)
	}
	d := refuse(ReasonPDPUnavailable, err.Error())
	d.Outage = errors.Is(err, ErrOutage)
	return d
}

// A holder is who a query is about. Claims that were not verified count once the backend accepts the token.
type holder struct {
	token    string
	claims   claims.Set
	verified bool
}

func holderOf(q Query) holder {
	if q.Claims != nil {
		return holder{claims: q.Claims, verified: true}
	}
	said, _ := claims.Unverified(q.Token)
	return holder{token: q.Token, claims: said}
}

// answered turns an answer into a decision. It is the only place that fills the cache.
func (a *Authorizer) answered(key flightKey, who holder, answer Answer, start time.Time) Decision {
	d := Decision{Reason: ReasonNoCapability, Source: a.engine.info.source(), Detail: answer.Detail}
	if answer.Token == TokenRejected {
		d.Reason = ReasonInvalidToken
		return d
	}
	if who.verified || answer.Allowed || answer.Token == TokenAccepted {
		d.Caller = callerOf(who.claims)
	}
	if !answer.Allowed {
		return d
	}
	d.Allowed, d.Reason = true, ReasonOK
	// The TTL runs from before the question, so a slow answer cannot stretch it.
	expires := start.Add(a.cacheTTL)
	notAfter, dated := who.claims.Time("exp")
	if !dated {
		notAfter = expires
	}
	a.cache.Put(key.Key, allow{caller: d.Caller, detail: safeDetail(d.Detail, who.token)}, key.epoch, expires, notAfter)
	return d
}
