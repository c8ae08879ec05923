package protection

import (
	"context"
	"errors"
	"net/url"

	"github.com/Nerzal/gocloak/v13"
)

// A Ticket gives one user one scope of a resource, if it is granted. Otherwise it is the user's request.
type Ticket struct {
	ID, ResourceID, ScopeID, UserID string
	Granted                         bool
}

// A TicketSearch selects tickets. Keycloak sorts them by id.
type TicketSearch struct {
	ResourceID string
	User       string // a user's id or, failing that, name
	Scope      string // a scope's id or, failing that, name
	First, Max int
}

// Tickets returns one page of a search.
func (c *Client) Tickets(ctx context.Context, s TicketSearch) (found []Ticket, err error) {
	// gocloak fails to encode the parameter Granted, so requests are listed too.
	params := gocloak.GetUserPermissionParams{
		ResourceID: optional(s.ResourceID), Requester: optional(s.User), ScopeID: optional(s.Scope), First: &s.First, Max: &s.Max,
	}
	err = c.do(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		listed, err := api.GetUserPermissions(ctx, token, realm, params)
		if err == nil && listed == nil {
			return errors.New("the reply is no list") // It must not pass for a list without tickets.
		}
		for _, t := range listed {
			if t != nil {
				found = append(found, Ticket{
					ID: gocloak.PString(t.ID), ResourceID: gocloak.PString(t.ResourceID), ScopeID: gocloak.PString(t.Scope),
					UserID: gocloak.PString(t.RequesterID), Granted: gocloak.PBool(t.Granted),
				})
			}
		}
		return err
	})
	return found, err
}

// Grant makes a granted ticket, or grants the one that the user has requested. It reports whether the
// user lacked the scope before.
func (c *Client) Grant(ctx context.Context, resourceID, scope, userID string) (changed bool, err error) {
	params := gocloak.PermissionGrantParams{ResourceID: &resourceID, RequesterID: &userID, ScopeName: &scope, Granted: new(true)}
	err = c.write(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		_, err := api.GrantUserPermission(ctx, token, realm, params)
		return err
	})
	if !errors.Is(err, ErrExists) {
		return err == nil, err
	}
	tickets, err := c.Tickets(ctx, TicketSearch{ResourceID: resourceID, User: userID, Scope: scope, Max: 1})
	switch {
	case err != nil:
		return false, err
	case len(tickets) == 0:
		return false, ErrExists // It clashed with another request, which the caller may outwait.
	case tickets[0].Granted:
		return false, nil
	}
	params.TicketID = &tickets[0].ID
	err = c.write(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		_, err := api.UpdateUserPermission(ctx, token, realm, params)
		return err
	})
	return err == nil, err
}

// Revoke deletes a ticket. It succeeds if the ticket is gone already.
func (c *Client) Revoke(ctx context.Context, ticketID string) error {
	return unlessGone(c.write(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		return api.DeleteUserPermission(ctx, token, realm, url.PathEscape(ticketID))
	}))
}
