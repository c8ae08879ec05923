package umaauthz

import (
	"context"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

const (
	// The claims of a token count as one entry for each usualToken bytes, which bounds their memory.
	usualToken         = 1536
	maxRememberedToken = 16 << 10 // a larger one is verified for each request
	maxRemembered      = time.Hour
)

// An effort is how hard we try to verify a token. Each is made once for a request, so a forged
// token costs a batch no more signature checks than it costs a single check.
type effort uint8

const (
	withKeysAtHand effort = iota + 1
	waitingForKeys
)

// verify returns who a located caller is, if that is beyond doubt. It may wait for the realm's keys,
// within the check's time limit.
func (a *Authorizer) verify(ctx context.Context, c *check) (*identity, error) {
	if c.who.verified == nil && c.who.tried < waitingForKeys {
		deadline := c.start.Add(a.timeout)
		if c.who.realm.engines.find(func(m *member) bool { return m.info.VerifiesTokens && m.breaker.Open() }) != nil {
			deadline = c.start // The keys would come from the server that is down.
		}
		ctx, cancel := a.life.bound(ctx, deadline)
		defer cancel()
		a.checkSignature(ctx, c, waitingForKeys)
	}
	return a.verifyNow(c)
}

// verifyNow is verify without the wait.
func (a *Authorizer) verifyNow(c *check) (*identity, error) {
	if c.who.verified == nil && c.who.tried < withKeysAtHand {
		noWait, cancel := context.WithCancel(context.Background())
		cancel()
		a.checkSignature(noWait, c, withKeysAtHand)
	}
	if c.who.expire(time.Now()); c.who.verified == nil {
		return nil, c.who.doubt
	}
	return c.who.verified, nil
}

// expire stops believing a token that has run out while its request waited for the backend.
func (who *caller) expire(now time.Time) {
	if who.verified == nil {
		return
	}
	if err := trust.CheckUse(who.verified.claims, now); err != nil {
		who.verified, who.tried, who.doubt = nil, waitingForKeys, err
	}
}

// checkSignature notes the result in the caller, and remembers a good token for later requests.
func (a *Authorizer) checkSignature(wait context.Context, c *check, how effort) {
	who := &c.who
	keys := who.realm.keys.Version()
	sure, err := who.realm.verify(wait, who.token)
	if err != nil {
		who.tried, who.doubt = how, err
		return
	}
	who.verified = who.realm.identity(sure)
	who.verified.keys = keys
	if expires, dated := sure.Time("exp"); dated && len(who.token) <= maxRememberedToken {
		key := cache.Key{Caller: who.hash}
		weight := 1 + (len(who.token)-1)/usualToken
		a.verified.PutHeavy(key, *who.verified, weight, a.verified.Stamp(&key, cache.Owner{}), c.start.Add(maxRemembered), expires)
	}
}
