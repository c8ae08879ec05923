package umaauthz

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// An allow is what the cache keeps of an OK decision.
type allow struct {
	caller Caller
	detail string
}

func (a *allow) fill(d *Decision) {
	*d = Decision{Allowed: true, Reason: ReasonOK, Source: SourceCache, Detail: a.detail, Caller: a.caller}
}

// A flightKey names identical checks. With the epoch in it, none joins a request that was forgotten.
type flightKey struct {
	cache.Key
	epoch cache.Epoch
}

// A question is the part of an admitted check that may outlive its caller.
type question struct {
	key        flightKey
	start      time.Time
	realm      *realm
	token      string
	who        *identity // nil while the token is unverified
	attributes claims.Set
}

func (a *Authorizer) questionOf(c *check) question {
	return question{flightKey{c.key, a.cache.Epoch(c.key.Caller)}, c.start, c.realm, c.Token, c.sure, c.attributes}
}

// queryFor gives the raw token only to an engine that verifies it, and any other only verified claims.
func (q *question) queryFor(e *engine) Query {
	query := Query{Realm: q.realm.name, Resource: q.key.Resource, Scope: q.key.Scope, Attributes: q.attributes}
	if e.info.VerifiesTokens {
		query.Token = q.token
	} else {
		query.Claims, query.Subject = q.who.claims, q.who.caller.Subject
	}
	return query
}

// ask gets the backend's decision, and caches an allow.
func (a *Authorizer) ask(ctx context.Context, c *check) Decision {
	if a.observer != nil {
		asked := time.Now()
		defer func() { c.backendTime = time.Since(asked) }()
	}
	if c.realm.engine.breaker.Shut() {
		return a.unanswered(c.realm.engine.down)
	}
	q := a.questionOf(c)
	if c.realm.engine.info.InProcess {
		return a.askOnce(ctx, &q)
	}
	d := a.askShared(ctx, q)
	if d.Source == SourceCache {
		c.cache = CacheHit
	}
	return d
}

func (a *Authorizer) askShared(ctx context.Context, q question) Decision {
	d, err := a.flights.Do(ctx, q.key, a.life.work.Go, func() (d Decision) {
		// An identical request may have ended since this check missed the cache.
		if hit := a.cache.Get(&q.key.Key, time.Now()); hit != nil {
			hit.fill(&d)
			return d
		}
		// The request keeps the first caller's values, for tracing, but belongs to none of them.
		shared, cancel := a.life.bound(context.WithoutCancel(ctx), q.start.Add(a.timeout))
		defer cancel()
		return a.askOnce(shared, &q)
	})
	if err != nil || (ctx.Err() != nil && d.Outage) {
		return gaveUp(ctx)
	}
	return d
}

func gaveUp(ctx context.Context) Decision {
	return refuse(ReasonPDPUnavailable, "the caller's context ended before an answer came: "+ctx.Err().Error())
}

func (a *Authorizer) askOnce(ctx context.Context, q *question) Decision {
	answer, err := q.realm.engine.decide(ctx, q.queryFor(q.realm.engine))
	if err != nil {
		return a.unanswered(err)
	}
	return a.answered(q, answer)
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
func (a *Authorizer) answered(q *question, answer Answer) Decision {
	a.shadow.compare(q, answer)
	d := Decision{Reason: ReasonNoCapability, Source: q.realm.engine.info.source(), Detail: answer.Detail}
	if answer.Token == TokenRejected {
		d.Reason = ReasonInvalidToken
		return d
	}
	who := q.who
	if who == nil && (answer.Allowed || answer.Token == TokenAccepted) {
		accepted, _ := claims.Unverified(q.token) // The backend has verified it.
		who = q.realm.identity(accepted)
	}
	if who != nil {
		d.Caller = who.caller
	}
	if answer.Allowed {
		d.Allowed, d.Reason = true, ReasonOK
		a.store(q, who, d.Detail)
	}
	return d
}

func (a *Authorizer) store(q *question, who *identity, detail string) {
	if a.cache.Off() {
		return
	}
	// The TTL runs from before the question, so a slow answer cannot stretch it. Up to a tenth is
	// taken off, so that allows stored together are not all asked again together.
	expires := q.start.Add(a.cacheTTL - rand.N(a.cacheTTL/10+1)) //nolint:gosec // Jitter needs no secrecy.
	notAfter, dated := who.claims.Time("exp")
	if !dated {
		notAfter = expires
	}
	a.cache.Put(q.key.Key, allow{caller: who.caller, detail: safeDetail(detail, q.token)}, q.key.epoch, expires, notAfter)
}
