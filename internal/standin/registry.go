package standin

import (
	"maps"
	"slices"
	"sync"
)

// A registry holds what the Protection API has changed, and lies over the Realm's catalogs.
type registry struct {
	mu sync.RWMutex
	// resources hide those of the Realm that have the same key. nil stands for a deleted one.
	resources map[resourceKey]*Resource
	scopes    map[string][]string // by resource server; they outlive the resource that brought them
	tickets   map[ticketKey]ticket
}

type resourceKey struct{ resourceServer, owner, name string }

type ticketKey struct{ resourceServer, resourceID, scope, user string }

type ticket struct {
	ticketKey
	id, requester string
	granted       bool
}

func newRegistry() *registry {
	return &registry{resources: map[resourceKey]*Resource{}, scopes: map[string][]string{}, tickets: map[ticketKey]ticket{}}
}

// Catalog is the Realm's, with the changes that were made through the Protection API.
func (s *Server) Catalog(resourceServer string) (Catalog, error) {
	catalog, err := s.cfg.Realm.Catalog(resourceServer)
	s.registry.mu.RLock()
	defer s.registry.mu.RUnlock()
	return s.registry.over(resourceServer, catalog), err
}

// The callers of the methods below must hold g.mu.

func (g *registry) over(resourceServer string, catalog Catalog) Catalog {
	if len(g.resources) == 0 {
		return catalog
	}
	all := make([]Resource, 0, len(catalog.Resources)+len(g.resources))
	for _, r := range catalog.Resources {
		if _, hidden := g.resources[resourceKey{resourceServer, r.Owner, r.Name}]; !hidden {
			all = append(all, r)
		}
	}
	for key, r := range g.resources {
		if r != nil && key.resourceServer == resourceServer {
			all = append(all, *r)
		}
	}
	catalog.Resources, catalog.Scopes = all, union(catalog.Scopes, g.scopes[resourceServer])
	return catalog
}

// put stores r in place of old, which may be nil. As in Keycloak, a scope that it loses takes its
// tickets along on every resource.
func (g *registry) put(resourceServer string, old *Resource, r Resource) {
	if old != nil {
		g.resources[resourceKey{resourceServer, old.Owner, old.Name}] = nil
		maps.DeleteFunc(g.tickets, func(t ticketKey, _ ticket) bool {
			return t.resourceServer == resourceServer && slices.Contains(old.Scopes, t.scope) && !slices.Contains(r.Scopes, t.scope)
		})
	}
	r.Registered = true
	g.resources[resourceKey{resourceServer, r.Owner, r.Name}] = &r
	g.scopes[resourceServer] = union(g.scopes[resourceServer], r.Scopes)
}

func (g *registry) remove(resourceServer string, r Resource) {
	g.resources[resourceKey{resourceServer, r.Owner, r.Name}] = nil
	maps.DeleteFunc(g.tickets, func(t ticketKey, _ ticket) bool { return t.resourceServer == resourceServer && t.resourceID == r.ID })
}

func (g *registry) findTicket(resourceServer, id string) (ticket, bool) {
	for _, t := range g.tickets {
		if t.resourceServer == resourceServer && t.id == id {
			return t, true
		}
	}
	return ticket{}, false
}
