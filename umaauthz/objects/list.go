package objects

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

// parallelReads is how many objects are read at once for a page of grants.
const parallelReads = 8

// List returns a page of all objects, in the order of their names, and the After of the next page.
func (s *Store) List(ctx context.Context, page Page) (objects []Object, next string, err error) {
	read := func(first, count int) ([]protection.Resource, error) {
		return s.api.Resources(ctx, protection.Search{First: first, Max: count})
	}
	return readPage(page, read, func(resources []protection.Resource) ([]*Object, error) {
		kept := make([]*Object, len(resources))
		for i := range resources {
			if o := objectOf(&resources[i]); o.Owner != "" {
				kept[i] = &o
			}
		}
		return kept, nil
	})
}

// A Grant says that a user holds one scope of an object, as its owner or through Share.
type Grant struct {
	Name  string `json:"name"`
	Scope string `json:"scope"`
	User  string `json:"user"`
	Owner string `json:"owner"` // of the object
}

// A Query selects the grants that match each field that is set.
type Query struct {
	Name  string // who holds what on this object
	User  string // what the user with this id owns or was given
	Scope string // with User, this lists each object once
}

// Grants returns a page of grants, in an order that is arbitrary but stable, and the After of the next
// page. It does not list what the realm's own permissions allow. It makes a request for each object on the page.
func (s *Store) Grants(ctx context.Context, q Query, page Page) (grants []Grant, next string, err error) {
	var problems []error
	if q.User != "" {
		problems = append(problems, checkText("the user's id", q.User))
	}
	if q.Scope != "" {
		problems = append(problems, s.rules.CheckScope(q.Scope))
	}
	if err := errors.Join(problems...); err != nil {
		return nil, "", invalid(err)
	}
	search, resources := protection.TicketSearch{User: q.User, Scope: q.Scope}, map[string]*protection.Resource{}
	if q.Name != "" {
		r, err := s.find(ctx, q.Name)
		if err != nil {
			return nil, "", err
		}
		search.ResourceID, resources[r.ID] = r.ID, r
	}
	read := func(first, count int) ([]protection.Ticket, error) {
		search.First, search.Max = first, count
		return s.api.Tickets(ctx, search)
	}
	return readPage(page, read, func(tickets []protection.Ticket) ([]*Grant, error) {
		if q.User != "" && len(tickets) > 0 && tickets[0].UserID != q.User {
			return nil, errUserName
		}
		if err := s.readResources(ctx, tickets, resources); err != nil {
			return nil, err
		}
		kept := make([]*Grant, len(tickets))
		for i, t := range tickets {
			r := resources[t.ResourceID]
			scope := slices.IndexFunc(r.Scopes, func(scope protection.Scope) bool { return scope.ID == t.ScopeID })
			if t.Granted && scope >= 0 && r.ObjectOwner() != "" {
				kept[i] = &Grant{Name: r.Name, Scope: r.Scopes[scope].Name, User: t.UserID, Owner: r.ObjectOwner()}
			}
		}
		return kept, nil
	})
}

// readResources adds the tickets' resources to those known by id. One that is gone, or a user's, is left zero.
func (s *Store) readResources(ctx context.Context, tickets []protection.Ticket, known map[string]*protection.Resource) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelReads)
	for _, t := range tickets {
		if known[t.ResourceID] != nil {
			continue
		}
		r := new(protection.Resource)
		known[t.ResourceID] = r
		group.Go(func() error {
			found, err := s.api.Resources(ctx, protection.Search{ID: t.ResourceID, Max: 1})
			if len(found) > 0 && found[0].ID == t.ResourceID {
				*r = found[0]
			}
			return err
		})
	}
	return group.Wait()
}
