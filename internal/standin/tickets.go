package standin

import (
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A sharer is a Realm in which single scopes are shared with users, as permission tickets do.
type sharer interface {
	shared(resourceServer, user string) []names.Pair
}

// applyTickets adds the scopes of the granted tickets to each Resource.Shared. It also returns the
// resources that are shared with the caller, each with the shared scopes.
func (s *Server) applyTickets(caller Identity, resourceServer string, catalog Catalog) (_ Catalog, shared []Resource) {
	anyones, callers := map[string][]string{}, map[string][]string{} // scopes, by the resource's id
	client, _ := caller.Claims["azp"].(string)
	s.registry.mu.RLock()
	for _, t := range s.registry.tickets {
		if t.granted && t.resourceServer == resourceServer {
			anyones[t.resourceID] = append(anyones[t.resourceID], t.scope)
			if t.user == caller.Name && !caller.isAccountOf(client) { // Keycloak knows an account by its client's id.
				callers[t.resourceID] = append(callers[t.resourceID], t.scope)
			}
		}
	}
	s.registry.mu.RUnlock()
	if len(anyones) > 0 {
		catalog.Resources = slices.Clone(catalog.Resources)
	}
	for i, r := range catalog.Resources {
		if scopes := anyones[r.ID]; scopes != nil {
			catalog.Resources[i].Shared = union(r.Shared, scopes)
		}
		if r.Scopes = union(callers[r.ID], nil); r.Scopes != nil {
			shared = append(shared, r)
		}
	}
	if realm, ok := s.cfg.Realm.(sharer); ok {
		for _, pair := range realm.shared(resourceServer, caller.Name) {
			if r, found := catalog.Find(pair); found {
				shared = merge(shared, r)
			}
		}
	}
	return catalog, shared
}

// Find returns the first resource that has the pair's name and scope, with that scope alone.
func (c Catalog) Find(pair names.Pair) (Resource, bool) {
	for _, r := range c.Resources {
		if r.Name == pair.Resource && slices.Contains(r.Scopes, pair.Scope) {
			r.Scopes = []string{pair.Scope}
			return r, true
		}
	}
	return Resource{}, false
}

// An asker is the caller, as far as it bears on which resources a question means.
type asker struct {
	name     string
	isServer bool
	shared   []Resource
}

// finds reports whether r is found without its id or a ticket.
func (a asker) finds(r Resource) bool { return r.Owner == "" || r.Owner == a.name }

// ticket returns what a ticket grants where q asks for r by name. Keycloak cuts the asked scopes down
// to the shared ones, and if none is left, it grants all the shared ones. That is why its true can be
// about another scope than the one asked.
func (a asker) ticket(q question, r Resource) (Resource, bool) {
	i := indexOf(a.shared, r.ID)
	if i < 0 || q.resource != r.Name {
		return Resource{}, false
	}
	shared := a.shared[i]
	if both := intersection(shared.Scopes, q.scopes); len(both) > 0 {
		shared.Scopes = both
	}
	return shared, true
}

// sharedAmong returns the shared part of what was asked by id. There a ticket counts for its own
// scope only. Sharing a scope of a managed resource with anyone grants it to the owner too.
func (a asker) sharedAmong(asked []Resource) (shared []Resource) {
	for _, r := range asked {
		var scopes []string
		if r.Managed && (r.Owner == "" && a.isServer || r.Owner != "" && r.Owner == a.name) {
			scopes = r.Shared
		} else if i := indexOf(a.shared, r.ID); i >= 0 {
			scopes = a.shared[i].Scopes
		}
		if r.Scopes = intersection(r.Scopes, scopes); len(r.Scopes) > 0 {
			shared = append(shared, r)
		}
	}
	return shared
}
