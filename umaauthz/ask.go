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
	if ctx.Err() != nil {
		return gaveUp(ctx)
	}
	q, err := a.query(ctx, c)
	switch {
	case ctx.Err() != nil:
		return gaveUp(ctx)
	case errors.Is(err, trust.ErrNoKeys):
		return refuse(ReasonPDPUnavailable, err.Error())
	case err != nil:
		return refuse(ReasonInvalidToken, err.Error())
	}

	asked := time.Now()
	defer func() { c.backendTime = time.Since(asked) }()
	key, start := a.flightKey(c), c.start
	if a.engine.info.InProcess {
		return a.askOnce(ctx, key, q, start)
	}
	d, err := a.flights.Do(ctx, key, a.life.work.Go, func() Decision {
		// An identical request may have ended since this check missed the cache.
		if a.cache != nil {
			if hit := a.cache.Get(&key.Key, time.Now()); hit != nil {
				return hit.decision()
			}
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

func (a *Authorizer) flightKey(c *check) flightKey {
	if a.cache == nil {
		return flightKey{Key: c.key}
	}
	return flightKey{Key: c.key, epoch: a.cache.Epoch(c.key.Caller)}
}

// query gives the raw token only to a backend that verifies it, and any other only verified claims.
func (a *Authorizer) query(ctx context.Context, c *check) (q Query, err error) {
	q = Query{Resource: c.Resource, Scope: c.Scope}
	if c.attributes != nil {
		if q.Attributes, err = claims.Parse(c.attributes); err != nil {
			return q, errors.New("the attributes cannot be read back from JSON")
		}
	}
	if a.engine.info.VerifiesTokens {
		q.Token = c.Token
		return q, nil
	}
	q.Claims, err = a.trusted(ctx, c)
	return q, err
}

func (a *Authorizer) askOnce(ctx context.Context, key flightKey, q Query, start time.Time) Decision {
	answer, err := a.engine.decide(ctx, q)
	if err != nil {
		return a.unanswered(err)
	}
	return a.answered(key, q, answer, start)
}

func (a *Authorizer) unanswered(err error) Decision {
	if a.life.over() {
		return refuse(ReasonPDPUnavailable, closedDetail)
	}
	d := refuse(ReasonPDPUnavailable, err.Error())
	d.Outage = errors.Is(err, ErrOutage)
	return d
}

// answered turns an answer into a decision. It is the only place that fills the cache.
func (a *Authorizer) answered(key flightKey, q Query, answer Answer, start time.Time) Decision {
	d := Decision{Reason: ReasonNoCapability, Source: a.engine.info.source(), Detail: answer.Detail}
	if answer.Token == TokenRejected {
		d.Reason = ReasonInvalidToken
		return d
	}
	sure := claims.Set(q.Claims)
	if sure == nil && (answer.Allowed || answer.Token == TokenAccepted) {
		sure, _ = claims.Unverified(q.Token) // The backend vouched for it.
		d.Caller = callerOf(sure)
	} else if sure != nil {
		d.Caller = callerOf(sure)
	}
	if !answer.Allowed {
		return d
	}
	d.Allowed, d.Reason = true, ReasonOK
	if a.cache != nil {
		// The TTL runs from before the question, so a slow answer cannot stretch it.
		expires := start.Add(a.cacheTTL)
		notAfter, dated := sure.Time("exp")
		if !dated {
			notAfter = expires
		}
		a.cache.Put(key.Key, allow{caller: d.Caller, detail: safeDetail(d.Detail, q.Token)}, key.epoch, expires, notAfter)
	}
	return d
}
