package umaauthz

import (
	"cmp"
	"strings"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// An identity is a caller's claims, with the realm in which they hold. Only followed ever changes.
type identity struct {
	realm  *realm
	claims claims.Set
	caller Caller
	owner  cache.Owner // all by which this caller's allows can be dropped
	keys   uint64      // the version of the realm's keys that verified it

	followed *followedToken // nil in a realm without a feed
}

func (r *realm) identity(of claims.Set) *identity {
	caller := Caller{Known: true, Subject: r.subject(of.String("sub")), Email: of.Email(), Issuer: of.String("iss")}
	who := &identity{realm: r, claims: of, caller: caller, followed: r.feed.follow(of)}
	who.owner = who.readOwner()
	return who
}

// subject returns a name that no other realm can mint, by putting the realm's name before the sub.
// The main realm's name is empty, and it needs the prefix only if the sub looks as if it had one.
func (r *realm) subject(sub string) string {
	prefix, _, divided := strings.Cut(sub, "|")
	if sub != "" && (r.name != "" || (divided && r.prefixes[prefix])) {
		return r.name + "|" + sub
	}
	return sub
}

func (who *identity) readOwner() cache.Owner {
	tokenID, session, subject := who.claims.String("jti"), who.realm.subject(who.claims.Session()), ""
	if who.claims.NamesUser() {
		subject = who.caller.Subject
	}
	if tokenID != "" {
		session = cmp.Or(session, "none") // A service account's token has no session that could end.
	}
	return cache.OwnerOf(tokenID, session, subject, who.claims.String("azp"))
}
