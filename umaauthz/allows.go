package umaauthz

import (
	"encoding/hex"
	"math/rand/v2"

	"github.com/umaauthz/rbac/internal/check/cache"
)

// An allow is what the cache keeps of an OK decision.
type allow struct {
	caller Caller
	detail string
}

// fill sets a zero Decision in place, which is measurably quicker than returning one.
func (a *allow) fill(d *Decision) {
	d.Allowed, d.Reason, d.Source, d.Detail, d.Caller = true, ReasonOK, SourceCache, a.detail, a.caller
}

// CacheKey is the key under which the contract caches an allow: "hex(sha256(token)):resource#scope".
func CacheKey(token, resource, scope string) string {
	sum := hashToken(token)
	return hex.EncodeToString(sum[:]) + ":" + resource + "#" + scope
}

// keyOf fills in a key, because returning one would slow a hit.
func (c *check) keyOf(pair Pair, key *cache.Key) {
	key.Caller, key.Resource, key.Scope, key.Context = c.who.hash, pair.Resource, pair.Scope, c.attributes.digest
	if c.who.token == "" {
		key.Context += "claims" // This keeps claims apart from a "token" that spells the same JSON.
	}
}

// cached returns the pair's live allow, or nil.
func (a *Authorizer) cached(c *check, pair Pair) *allow {
	switch {
	case c.batch != nil:
		return c.batch.hits[pair]
	case a.life.over():
		return nil
	}
	var key cache.Key
	c.keyOf(pair, &key)
	return a.cache.Get(&key, c.start)
}

// store caches the backend's allow. Nothing else fills the cache.
func (a *Authorizer) store(q *question, detail string) {
	if a.cache.Off() {
		return
	}
	// The TTL runs from before the question, so a slow answer cannot stretch it. Up to a tenth is
	// taken off, so that allows stored together are not all asked again together.
	expires := q.start.Add(a.cacheTTL - rand.N(a.cacheTTL/10+1)) //nolint:gosec // Jitter needs no secrecy.
	notAfter, dated := q.said.claims.Time("exp")
	if !dated {
		notAfter = expires
	}
	a.cache.Put(q.key, allow{caller: q.said.caller, detail: safeDetail(detail, q.token)}, q.stamp, expires, notAfter)
}

// ForgetResource drops every caller's cached allows of a resource, as Forget does for a token. Call it
// after you have changed who may use the resource. Package objects does so itself.
func (a *Authorizer) ForgetResource(name string) {
	if a.made() {
		a.cache.Drop(cache.Selection{Resources: []string{name}})
	}
}

// Forget drops a token's cached allows; call it at logout. A check under way still gets its
// answer, but that is neither stored nor shared with later checks. Other processes keep theirs.
func (a *Authorizer) Forget(token string) {
	if a.made() {
		a.cache.Drop(cache.Selection{Tokens: [][32]byte{hashToken(token)}})
	}
}
