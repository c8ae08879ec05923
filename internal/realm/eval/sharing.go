package eval

import (
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

// On an owned or shared resource, Keycloak's bare "true" can be for another scope than the one asked.
// A verdict here is always about the scope itself, like a check that confirms its allows.

// find returns the resource that a name means to the subject, or nil. Keycloak looks among the server's
// resources, the subject's own, and those for which the subject holds a ticket.
func (e *Evaluation) find(name string) (found *Resource, doubt string) {
	for _, r := range e.model.resources[name] {
		if r.Owner != "" && !e.owns(r) {
			if e.mayOwn(r) {
				return nil, fmt.Sprintf("resource %s belongs to the user %s, and the realm as read does not hold the token's user", Quote(name), Quote(r.Owner))
			}
			switch scopes, doubt := e.tickets(r); {
			case doubt != "":
				return nil, doubt
			case len(scopes) == 0:
				continue
			}
		}
		if found != nil {
			return nil, "this user finds several owners' resources under the name " + Quote(name) + ", and Keycloak merges them"
		}
		found = r
	}
	return found, ""
}

// owns reports whether Keycloak takes the subject for the resource's owner. It knows a service account
// by its client's id, so the only one that owns anything is the resource server's.
func (e *Evaluation) owns(r *Resource) bool {
	s := e.subject
	if s.isServiceAccount() {
		return r.Owner == "" && s.Claims["azp"] == e.model.Server.ClientID
	}
	return s.User != nil && r.Owner != "" && r.Owner == s.Name
}

// mayOwn reports whether a token whose user is not known could be that of the resource's owner.
func (e *Evaluation) mayOwn(r *Resource) bool {
	s := e.subject
	return s.User == nil && (s.Name == "" || r.Owner == s.Name || r.Owner == s.Claims["sub"])
}

// tickets returns the scopes of a resource that tickets share with the subject, or why they are not known.
func (e *Evaluation) tickets(r *Resource) (scopes []string, doubt string) {
	switch s := e.subject; {
	case !r.ticketsUnread && len(r.tickets) == 0, s.isServiceAccount():
		return nil, ""
	case r.ticketsUnread:
		return nil, "a permission ticket could share resource " + Quote(r.Name) + ", and only the resource server's own service account may read tickets: set " + settings.ServiceClientSecret
	case s.User == nil:
		return nil, "permission tickets share resource " + Quote(r.Name) + ", and the realm as read does not hold the token's user"
	default:
		return r.tickets[s.User.ID], ""
	}
}

// ticket says whether a ticket gives the subject a scope or, for "", any scope. Keycloak then evaluates
// no policy.
func (e *Evaluation) ticket(r *Resource, scope string) vote {
	if r == nil || scope != "" && !slices.Contains(r.Scopes, scope) {
		return sure(false)
	}
	scopes, doubt := e.tickets(r)
	if doubt != "" {
		return unsure(doubt)
	}
	return sure(slices.Contains(scopes, scope) || scope == "" && len(scopes) > 0)
}

// resourceDoubt says why the resource's permissions do not settle a verdict, or returns "".
func (e *Evaluation) resourceDoubt(r *Resource) string {
	if r.inherits {
		return fmt.Sprintf("resource %s belongs to the user %s, and what it inherits from the server's resources of its type is not modelled", Quote(r.Name), Quote(r.Owner))
	}
	if doubt := e.model.objectDoubt(r); doubt != "" {
		return doubt
	}
	for _, p := range r.shared {
		// A ticket from before the resource had scopes hides all of them from its holder.
		if len(p.Scopes) == 0 && len(r.Scopes) > 0 && e.Vote(p) != Deny {
			return p.Describe() + " has no scope, so it may stand for a ticket that hides the resource's scopes from this user"
		}
	}
	return ""
}

// plan returns the plan for the resource that the pair means to the subject, or nil.
func (e *Evaluation) plan(pair names.Pair) *Plan {
	r, _ := e.find(pair.Resource)
	return e.model.planOf(r, e.bare(pair).Scope)
}

// userManagedGrant says whether a user-managed permission grants a scope, whatever the others vote.
func (e *Evaluation) userManagedGrant(r *Resource, scope string) Verdict {
	grant := Deny
	for _, p := range r.shared {
		if r.OwnerManaged && (scope == "" || slices.Contains(p.Scopes, scope)) {
			grant = grant.or(e.Vote(p))
		}
	}
	return grant
}

// SharingNote says what a file cannot show of the user-managed resources among those named, or among
// all if none is named. It is "" for a realm that was read from a server, unless one object is named.
func (m *Model) SharingNote(resources ...string) string {
	if len(resources) == 1 && m.Object(resources[0]) != nil {
		return Quote(resources[0]) + " is an object: its owner and guests hold it by tickets, which 'rbacctl resource show' lists"
	}
	var managed []string
	for _, r := range m.Resources {
		if r.OwnerManaged && !r.Object && (len(resources) == 0 || slices.Contains(resources, r.Name)) {
			managed = append(managed, r.Name)
		}
	}
	if len(managed) == 0 || m.Server.Sharing != nil {
		return ""
	}
	slices.Sort(managed)
	return "a file holds no permission tickets or user-managed policies; on a running server they can grant or refuse the user-managed " +
		quoteAll(slices.Compact(managed))
}
