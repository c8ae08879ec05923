package umaauthz

import (
	"context"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

// An identity is a caller's claims, with the realm in which they hold. It never changes.
type identity struct {
	realm  *realm
	claims claims.Set
	caller Caller
	keys   uint64 // the version of the realm's keys that verified it
}

func (r *realm) identity(of claims.Set) *identity {
	caller := Caller{Known: true, Subject: r.subject(of.String("sub")), Email: of.Email(), Issuer: of.String("iss")}
	return &identity{realm: r, claims: of, caller: caller}
}

// subject gives a name that no other realm can mint. The main realm, whose own name is empty,
// needs its prefix only where the sub could be read as having one.
func (r *realm) subject(sub string) string {
	prefix, _, divided := strings.Cut(sub, "|")
	if sub != "" && (r.name != "" || (divided && r.prefixes[prefix])) {
		return r.name + "|" + sub
	}
	return sub
}

const (
	// A larger token is verified each time, which bounds the memory that claims can take.
	maxRememberedToken = 16 << 10
	maxRemembered      = time.Hour
)

// recall finds the claims of a token that was verified before, with the keys that the realm still has.
func (a *Authorizer) recall(c *check) {
	known := a.verified.Get(&cache.Key{Caller: c.key.Caller}, c.start)
	if known != nil && known.keys == known.realm.keys.Version() {
		c.sure, c.realm = known, known.realm
	}
}

// trusted returns who the caller is, if that is beyond doubt. It may wait for keys, within the
// check's time limit.
func (a *Authorizer) trusted(ctx context.Context, c *check) (*identity, error) {
	if c.sure != nil {
		// The token may have expired while the check waited for the backend.
		return c.sure, trust.CheckUse(c.sure.claims, time.Now())
	}
	deadline := c.start.Add(a.timeout)
	if c.realm.engine.info.VerifiesTokens && c.realm.engine.breaker.Open() {
		deadline = c.start // The keys would come from the server that hangs.
	}
	ctx, cancel := a.life.bound(ctx, deadline)
	defer cancel()
	return a.verify(ctx, c)
}

// verifyNow sets c.sure if the keys at hand verify the token.
func (a *Authorizer) verifyNow(c *check) {
	noWait, cancel := context.WithCancel(context.Background())
	cancel()
	_, _ = a.verify(noWait, c)
}

func (a *Authorizer) verify(wait context.Context, c *check) (*identity, error) {
	c.tried = true
	keys := c.realm.keys.Version()
	sure, err := c.realm.verify(wait, c.Token)
	if err != nil {
		return nil, err
	}
	c.sure = c.realm.identity(sure)
	c.sure.keys = keys
	if expires, dated := sure.Time("exp"); dated && len(c.Token) <= maxRememberedToken {
		key := cache.Key{Caller: c.key.Caller}
		a.verified.Put(key, *c.sure, a.verified.Epoch(key.Caller), c.start.Add(maxRemembered), expires)
	}
	return c.sure, nil
}

// said is what the caller says of themselves, true or not. It tells whether verifying is worth a wait.
func (c *check) said() claims.Set {
	if c.sure != nil {
		return c.sure.claims
	}
	said, _ := claims.Unverified(c.Token)
	return said
}

// knownCaller names the caller where the backend did not vouch for the token, if the keys at hand
// do. Nobody can write another's name into the trail.
func (a *Authorizer) knownCaller(c *check, d *Decision) Caller {
	// The caller's word for a token does not stand against the backend's.
	if a.realms.main.trustTokens && d.Reason == ReasonInvalidToken {
		return Caller{}
	}
	if c.sure == nil && !c.tried && c.Claims == nil && c.Token != "" && len(c.Token) <= maxTokenBytes && checkTokenBytes(c.Token) == nil {
		c.key.Caller, c.realm = hashToken(c.Token), a.realms.of(c.Token)
		a.verifyNow(c)
	}
	if c.sure == nil {
		return Caller{}
	}
	return c.sure.caller
}
