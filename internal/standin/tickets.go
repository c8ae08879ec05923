package standin

import (
	"slices"
	"sync"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A sharer is a Realm in which single scopes are shared with users, as permission tickets do.
type sharer interface {
	shared(resourceServer, user string) []names.Pair
}

// sharedWith returns the resources that are shared with the caller, each with the shared scopes.
func (s *Server) sharedWith(caller Identity, resourceServer string, catalog Catalog) (shared []Resource) {
	if realm, ok := s.cfg.Realm.(sharer); ok {
		for _, pair := range realm.shared(resourceServer, caller.Name) {
			if r, found := catalog.Find(pair); found {
				shared = merge(shared, r)
			}
		}
	}
	for _, t := range s.tickets.granted(resourceServer) {
		if i := indexOf(catalog.Resources, t.resourceID); i >= 0 && t.user == caller.Name {
			r := catalog.Resources[i]
			r.Scopes = []string{t.scope}
			shared = merge(shared, r)
		}
	}
	return shared
}

// A ticket is one that was made through the Protection API.
type ticket struct {
	resourceServer, resourceID, scope, user string
}

type tickets struct {
	mu        sync.Mutex
	isGranted map[ticket]bool
}

// add reports whether the ticket is new.
func (ts *tickets) add(t ticket, granted bool) bool {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if _, repeated := ts.isGranted[t]; repeated {
		return false
	}
	ts.isGranted[t] = granted
	return true
}

func (ts *tickets) granted(resourceServer string) (list []ticket) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for t, granted := range ts.isGranted {
		if granted && t.resourceServer == resourceServer {
			list = append(list, t)
		}
	}
	return list
}

// mark returns the catalog with the scopes of the granted tickets added to Resource.Shared.
func (ts *tickets) mark(resourceServer string, catalog Catalog) Catalog {
	granted := ts.granted(resourceServer)
	if granted != nil {
		catalog.Resources = slices.Clone(catalog.Resources)
	}
	for _, t := range granted {
		if i := indexOf(catalog.Resources, t.resourceID); i >= 0 {
			catalog.Resources[i].Shared = union(catalog.Resources[i].Shared, []string{t.scope})
		}
	}
	return catalog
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
// scope only.
func (a asker) sharedAmong(asked []Resource) (shared []Resource) {
	for _, r := range asked {
		if i := indexOf(a.shared, r.ID); i >= 0 {
			if r.Scopes = intersection(r.Scopes, a.shared[i].Scopes); len(r.Scopes) > 0 {
				shared = append(shared, r)
			}
		}
	}
	return shared
}
