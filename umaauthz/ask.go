package umaauthz

import (
	"context"
	"errors"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// A question is one pair of an admitted check. It is a copy, because it may outlive its caller.
type question struct {
	key        cache.Key
	stamp      cache.Stamp
	start      time.Time
	token      string
	said       *identity
	verified   bool // whether we verified what is said; otherwise the backend will
	attributes claims.Set
	inList     bool       // a time-out of this question would affect other pairs too
	hung       *memberSet // the engines that have timed out in this question's batch; nil for a single check
}

// A flightKey names identical questions. The stamp keeps a check from joining a request that began
// before its allows were dropped. A list keeps to its own requests, whose time-outs it doubts.
type flightKey struct {
	key    cache.Key
	stamp  cache.Stamp
	inList bool
}

// questionOf is small enough to be inlined, so that a question for an engine in process stays on the stack.
func (a *Authorizer) questionOf(c *check, pair Pair) *question {
	q := new(question)
	a.pose(q, c, pair)
	return q
}

func (a *Authorizer) pose(q *question, c *check, pair Pair) {
	q.start, q.token, q.attributes = c.start, c.who.token, c.attributes.decoded
	q.said, q.verified = c.who.said(), c.who.verified != nil
	c.keyOf(pair, &q.key)
	q.stamp = a.cache.Stamp(&q.key, q.said.owner)
}

// queryFor gives the raw token only to an engine that verifies it, and any other only verified claims.
func (q *question) queryFor(e *engine) Query {
	query := Query{Realm: q.said.realm.name, Resource: q.key.Resource, Scope: q.key.Scope, Attributes: q.attributes}
	if e.info.VerifiesTokens {
		query.Token = q.token
	} else if q.verified {
		query.Claims, query.Subject = q.said.claims, q.said.caller.Subject
	}
	return query
}

// ask returns the backend's decision, or that of the copy of its rules. A batch has asked for all its pairs already.
func (a *Authorizer) ask(ctx context.Context, c *check, pair Pair) (d Decision) {
	if c.batch != nil {
		c.cost.backendTime = c.batch.replies[pair].took
		return c.batch.replies[pair].Decision
	}
	if a.decideLocally(c, pair, &d) {
		return d
	}
	if a.observer != nil {
		defer func(asked time.Time) { c.cost.backendTime = time.Since(asked) }(time.Now())
	}
	if only := c.who.realm.engines.only; only != nil && only.breaker.Shut() {
		return a.unanswered(only.down)
	}
	return a.askOne(a.trace(ctx, c, "check", pair), a.questionOf(c, pair))
}

func (a *Authorizer) askOne(ctx context.Context, q *question) Decision {
	if engines := q.said.realm.engines; !engines.remote {
		return a.ruled(q, engines.decide(ctx, nil, q)) // An engine in process has no queue.
	}
	return a.askRemote(ctx, new(*q))
}

// askRemote lets identical questions share one request.
func (a *Authorizer) askRemote(ctx context.Context, q *question) Decision {
	d, err := a.flights.Do(ctx, flightKey{q.key, q.stamp, q.inList}, a.life.work.Go, func() (d Decision) {
		// An identical request may have ended since this check missed the cache.
		if hit := a.cache.Get(&q.key, time.Now()); hit != nil {
			hit.fill(&d)
			return d
		}
		limited, cancel := a.timeLimit(ctx, q.start)
		defer cancel()
		return a.ruled(q, q.said.realm.engines.decide(limited, a.partyOf(q), q))
	})
	if err != nil || (ctx.Err() != nil && d.Outage) {
		return gaveUp(ctx)
	}
	return d
}

// timeLimit returns the context for every request to a remote backend. It keeps the caller's values,
// for tracing, but not the caller's deadline: only our own time-out may count as an outage.
func (a *Authorizer) timeLimit(ctx context.Context, start time.Time) (context.Context, context.CancelFunc) {
	return a.life.bound(context.WithoutCancel(ctx), start.Add(a.timeout))
}

// unsharedTimeLimit is timeLimit for a request that serves one caller, so is cancelled when they give up.
func (a *Authorizer) unsharedTimeLimit(ctx context.Context, start time.Time) (context.Context, context.CancelFunc) {
	limited, cancel := a.timeLimit(ctx, start)
	unhook := context.AfterFunc(ctx, cancel)
	return limited, func() { unhook(); cancel() }
}

func gaveUp(ctx context.Context) Decision {
	return refuse(ReasonPDPUnavailable, "the caller's context ended before an answer came: "+ctx.Err().Error())
}

func (a *Authorizer) unanswered(err error) Decision {
	if a.life.over() {
		err = errClosed
	}
	d := refuse(ReasonPDPUnavailable, err.Error())
	d.Outage = errors.Is(err, ErrOutage)
	return d
}

// ruled turns the engines' ruling into a decision, and caches an allow.
func (a *Authorizer) ruled(q *question, r ruling) Decision {
	if r.Err != nil {
		return a.unanswered(r.Err)
	}
	answer := r.Answer
	a.shadow.compare(q, answer)
	q.said.followed.heard(q, answer)
	d := Decision{Reason: ReasonNoCapability, Source: r.by.info.source(), Detail: answer.Detail}
	if answer.Token == TokenRejected {
		d.Reason = ReasonInvalidToken
		return d
	}
	if refusal := q.said.revoked(true); refusal != nil { // An event came while the backend was asked.
		return *refusal
	}
	if q.verified || answer.Allowed || answer.Token == TokenAccepted {
		d.Caller = q.said.caller
	}
	if answer.Allowed {
		d.Allowed, d.Reason = true, ReasonOK
		a.store(q, d.Detail)
	}
	return d
}
