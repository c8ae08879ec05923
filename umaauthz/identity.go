package umaauthz

import (
	"cmp"
	"strings"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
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

// subject returns a name that no other realm can mint, by putting the realm's name before the sub.
// The main realm's name is empty, and it needs the prefix only if the sub looks as if it had one.
func (r *realm) subject(sub string) string {
	prefix, _, divided := strings.Cut(sub, "|")
	if sub != "" && (r.name != "" || (divided && r.prefixes[prefix])) {
		return r.name + "|" + sub
	}
	return sub
}

// owner names the session and the subject by which this caller's allows can be dropped.
// Keycloak before version 25 may name the session only in session_state.
func (who *identity) owner() cache.Owner {
	session := cmp.Or(who.claims.String("sid"), who.claims.String("session_state"))
	return cache.Owner{Session: who.realm.subject(session), Subject: who.caller.Subject}
}
