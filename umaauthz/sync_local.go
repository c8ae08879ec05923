package umaauthz

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/umaauthz/rbac/internal/check/capacity"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/feed"
)

const (
	sampleOneIn      = 1000
	samplesPerSecond = 1
)

// localDecisions is the state of deciding in process.
type localDecisions struct {
	ttl, sessionTime time.Duration

	sampleOneIn int
	sampleRate  *rate.Limiter
	// differed is when a sample last showed the copy to be wrong, or nil.
	differed             atomic.Pointer[time.Time]
	samples, differences atomic.Uint64
}

func newLocalDecisions(cfg *Config) *localDecisions {
	return &localDecisions{
		ttl: cfg.CacheTTL, sessionTime: cmp.Or(cfg.SyncSessionTime, cfg.CacheTTL),
		sampleOneIn: sampleOneIn, sampleRate: rate.NewLimiter(samplesPerSecond, 1),
	}
}

// whyNotLocal says why the copy may not decide on a resource now, or returns "".
func (f *follower) whyNotLocal(n *news, resource string, now time.Time) string {
	switch differed := f.local.differed.Load(); {
	case !n.live(now):
		return "the feed is not live"
	case n.rulebook == nil:
		return cmp.Or(n.rulesError, "no copy of the rules has come yet; a relay publishes none if its RBAC_SYNC is events")
	case now.Sub(n.rules.Read) >= f.local.ttl:
		return cmp.Or(n.rulesError, "the copy of the rules is older than the cache's TTL")
	case !f.ledger.Covers(n.rules.Read, resource):
		return cmp.Or(n.rulesError, "the rules may have changed, and the next copy has not come yet")
	case differed != nil && !n.rules.Read.After(*differed):
		return "a local decision differed from Keycloak's, so the copy is not used until it has been read again"
	case f.keysInDoubt.Load() > 0:
		return "the signing keys are being fetched"
	}
	return ""
}

// decide answers for a verified token, or reports that Keycloak must.
func (f *follower) decide(who *identity, pair Pair, now time.Time) (allowed, certain bool) {
	n, token := f.news.Load(), who.followed
	if f.whyNotLocal(n, pair.Resource, now) != "" || !token.alive(n, now) {
		return false, false
	}
	holder := token.holder.Load()
	if holder == nil {
		holder = new(feed.Local.Holder(who.claims))
		token.holder.Store(holder)
		f.ledger.Accepted(token.Token)
	}
	return n.rulebook.Decide(*holder, names.Pair(pair))
}

// decideLocally fills in an admitted check's decision, if the copy of the rules settles it.
func (a *Authorizer) decideLocally(c *check, pair Pair, d *Decision) bool {
	f, who := c.who.realm.feed, c.who.verified
	if f == nil || f.local == nil || who == nil {
		return false
	}
	if pair.Scope == NoScope || c.who.realm.pushes(c.attributes.decoded) { // The copy answers neither kind of question.
		return false
	}
	allowed, certain := f.decide(who, pair, c.start)
	if !certain {
		return false
	}
	*d = Decision{Allowed: true, Reason: ReasonOK, Source: SourceLocal, Caller: who.caller}
	if !allowed {
		d.Allowed, d.Reason, d.Detail = false, ReasonNoCapability, notGranted(pair, who.claims)
	}
	if a.shadow != nil {
		a.shadow.compare(a.questionOf(c, pair), Answer{Allowed: allowed})
	}
	if rand.N(f.local.sampleOneIn) == 0 && f.local.sampleRate.Allow() { //nolint:gosec // A sample needs no secrecy.
		q := a.questionOf(c, pair)
		a.life.start(func(ctx context.Context) { a.sample(ctx, f, q, allowed) })
	}
	return true
}

// sample puts a local decision to Keycloak too.
func (a *Authorizer) sample(ctx context.Context, f *follower, q *question, allowed bool) {
	book, engine := f.news.Load().rulebook, f.realm.engines.only.engine
	limited, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	answer, err := engine.decide(limited, func() (capacity.Party, <-chan struct{}) { return "comparisons", nil }, q.queryFor(engine), false)
	if err != nil {
		return
	}
	f.local.samples.Add(1)
	// A session that ended without an event is no fault of the copy, and concerns this token alone.
	if q.said.followed.heard(q, answer); answer.Allowed == allowed || !answer.Allowed && answer.Token != TokenAccepted {
		return
	}
	// Keycloak knows of a change before the feed does, so the difference is real only if it lasts.
	select {
	case <-ctx.Done():
		return
	case <-time.After(feed.MaxLag + time.Second):
	}
	pair, now := Pair{Resource: q.key.Resource, Scope: q.key.Scope}, time.Now()
	if _, certain := f.decide(q.said, pair, now); !certain || f.news.Load().rulebook != book {
		return
	}
	f.local.differed.Store(&now)
	f.local.differences.Add(1)
	a.logger.Error("a local decision differs from Keycloak's, so none is made until the rules have been read again",
		"resource", safeDetail(pair.Resource, q.token), "scope", safeDetail(pair.Scope, q.token),
		"userId", safeDetail(q.said.caller.Subject, q.token), "local", allowed, "keycloak", answer.Allowed)
}
