package umaauthz

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/feed/ledger"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// A followedToken is what the feed and Keycloak have said of one token. It lives as long as the
// token's verified claims are remembered, or else for one request.
type followedToken struct {
	*ledger.Token
	feed *follower
	// bornAlive says that Keycloak would have accepted it when it was issued, and that events name it.
	bornAlive bool

	judged atomic.Pointer[judgement]
	word   atomic.Pointer[word]
	holder atomic.Pointer[feed.Holder]
}

type judgement struct {
	ledger.Standing
	version uint64
}

// A word is Keycloak's answer on whether a token's session is alive.
type word struct {
	asked time.Time
	alive bool
}

// follow returns nil on a nil follower.
func (f *follower) follow(said claims.Set) *followedToken {
	if f == nil {
		return nil
	}
	token := ledger.Read(said)
	// Where signatures go unchecked, nothing shows that Keycloak issued it.
	issued := token.Issued > 0 && !f.realm.cfg.UnsafeTrustTokens
	return &followedToken{Token: token, feed: f, bornAlive: issued && !token.Anonymous && !keycloak.EndsSession(said)}
}

func (t *followedToken) standing() *ledger.Standing {
	version := t.feed.ledger.Version()
	j := t.judged.Load()
	if j == nil || j.version != version {
		j = &judgement{t.feed.ledger.Judge(t.Token), version}
		t.judged.Store(j)
	}
	return &j.Standing
}

// revoked is identity.revoked for a located caller. Without a feed it does not read the token.
func (who *caller) revoked(engineJudges bool) *Decision {
	if who.realm.feed == nil {
		return nil
	}
	return who.said().revoked(engineJudges)
}

// revoked refuses a token that an event has ended. One that only may have been ended passes if the
// engine judges the token, and is Keycloak alone.
func (who *identity) revoked(engineJudges bool) *Decision {
	if who.followed == nil {
		return nil
	}
	if s := who.followed.standing(); s.Refusal != "" && (!s.Unsure || !engineJudges || !who.realm.cfg.keycloakAlone()) {
		return new(refuse(ReasonInvalidToken, "by Keycloak's events, "+s.Refusal))
	}
	return nil
}

// admitFollowed is the part of admit that the feed adds.
func (a *Authorizer) admitFollowed(ctx context.Context, c *check) *Decision {
	f := c.who.realm.feed
	if f == nil {
		return nil
	}
	f.await(ctx, c.start.Add(a.timeout/2))
	if f.local != nil && c.who.verified == nil {
		_, _ = a.verifyNow(c) // A token that fails goes to Keycloak, like any other that we cannot judge.
	}
	return c.who.revoked(true)
}

// heard notes what the engine made of a token. It does nothing on a nil token.
func (t *followedToken) heard(q *question, answer Answer) {
	if t == nil {
		return
	}
	accepted := answer.Token != TokenRejected && (answer.Allowed || answer.Token == TokenAccepted)
	if accepted || q.verified {
		t.feed.ledger.Accepted(t.Token)
	}
	if !accepted && answer.Token != TokenRejected {
		return
	}
	for latest := (&word{q.start, accepted}); ; {
		if old := t.word.Load(); old != nil && old.asked.After(latest.asked) || t.word.CompareAndSwap(old, latest) {
			return
		}
	}
}

// alive reports whether a verified token's session is known to be alive: Keycloak said so recently
// enough, by an answer or by issuing the token, and no event has touched it since.
func (t *followedToken) alive(n *news, now time.Time) bool {
	local, s := t.feed.local, t.standing()
	if s.Refusal != "" && !s.Unsure {
		return false
	}
	if w := t.word.Load(); w != nil {
		age := now.Sub(w.asked)
		return w.alive && w.asked.After(s.Touched) && age < local.sessionTime && (age < local.ttl || w.asked.After(n.since))
	}
	issued := time.UnixMilli(t.Issued).Add(-n.skew)
	const clockError = time.Second
	age := now.Sub(issued)
	return t.bornAlive && issued.After(n.since) && issued.After(s.Touched.Add(clockError)) && age < local.sessionTime && age > -feed.MaxLag
}
