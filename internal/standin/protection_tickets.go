package standin

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
)

// ticketJSON is a permission ticket in Keycloak's JSON. The fields without "Name" hold ids.
type ticketJSON struct {
	ID            string `json:"id"`
	Owner         string `json:"owner"`
	Resource      string `json:"resource"`
	Scope         string `json:"scope"`
	Granted       bool   `json:"granted"`
	Requester     string `json:"requester"`
	OwnerName     string `json:"ownerName,omitempty"`
	ResourceName  string `json:"resourceName,omitempty"`
	ScopeName     string `json:"scopeName,omitempty"`
	RequesterName string `json:"requesterName,omitempty"`
}

func (c *protectionCall) showTicket(t ticket) any {
	r := cmp.Or(c.resource(t.resourceID), &Resource{})
	owner := c.ownerOf(*r)
	shown := ticketJSON{ID: t.id, Owner: owner.ID, Resource: t.resourceID, Scope: scopeID(t.scope), Granted: t.granted, Requester: t.requester}
	if c.query.Get("returnNames") == "true" {
		shown.OwnerName, shown.ResourceName, shown.ScopeName, shown.RequesterName = owner.Name, r.Name, t.scope, t.user
	}
	return shown
}

// createTicket shares one scope of a resource with a user. Its checks come in Keycloak's order.
func (c *protectionCall) createTicket() answer {
	var asked ticketJSON
	if refused := c.decode(&asked); refused != nil {
		return *refused
	}
	r, requester := c.resource(asked.Resource), asked.Requester
	if requester == "" {
		requester, _ = c.findUserID(asked.RequesterName)
	}
	user, known := c.findUserName(requester)
	scope := slices.IndexFunc(c.catalog.Scopes, func(name string) bool {
		return name == asked.ScopeName || asked.ScopeName == "" && scopeID(name) == asked.Scope
	})
	switch {
	case asked.Resource == "":
		return *badRequest("invalid_permission", "created permissions should have resource")
	case asked.Scope+asked.ScopeName == "":
		return *badRequest("invalid_permission", "created permissions should have scope or scopeName")
	case asked.Requester+asked.RequesterName == "":
		return *badRequest("invalid_permission", "created permissions should have requester or requesterName")
	case r == nil:
		return *badRequest("invalid_resource_id", "Resource set with id ["+asked.Resource+"] does not exists in this server.")
	case !r.Managed:
		return *badRequest("invalid_permission", "permission can only be created for resources with user-managed access enabled")
	case !known:
		return *badRequest("invalid_permission", "Requester does not exists in this server as user.")
	case scope < 0:
		return *badRequest("invalid_scope", "Scope ["+cmp.Or(asked.Scope, asked.ScopeName)+"] is invalid")
	}
	key := ticketKey{c.resourceServer, r.ID, c.catalog.Scopes[scope], user}
	if !slices.Contains(r.Scopes, key.scope) {
		return *badRequest("invalid_resource_id", "Resource set with id ["+r.ID+"] does not have Scope ["+key.scope+"]")
	}
	if _, repeated := c.registry.tickets[key]; repeated {
		return *badRequest("invalid_permission", "Permission already exists")
	}
	c.registry.tickets[key] = ticket{key, stableID("ticket", rand.Text()), requester, asked.Granted}
	return jsonAnswer(http.StatusOK, c.showTicket(c.registry.tickets[key]))
}

func (c *protectionCall) findTickets() (found []ticket) {
	for _, t := range c.registry.tickets {
		if t.resourceServer == c.resourceServer && c.asksFor("resourceId", t.resourceID) && c.asksFor("requester", t.requester, t.user) &&
			c.asksFor("granted", strconv.FormatBool(t.granted)) && c.asksFor("scopeId", t.scope, scopeID(t.scope)) && c.asksForOwner(t) {
			found = append(found, t)
		}
	}
	slices.SortFunc(found, func(a, b ticket) int { return cmp.Compare(a.id, b.id) })
	return found
}

// asksForOwner takes a user's name or id, but only the internal id of a client.
func (c *protectionCall) asksForOwner(t ticket) bool {
	if c.query.Get("owner") == "" {
		return true
	}
	r := c.resource(t.resourceID)
	return r != nil && c.asksFor("owner", c.ownerOf(*r).ID, r.Owner)
}

func (c *protectionCall) listTickets() answer { return page(c.query, c.findTickets(), c.showTicket) }

func (c *protectionCall) countTickets() answer {
	return jsonAnswer(http.StatusOK, len(c.findTickets()))
}

// updateTicket grants a ticket. Keycloak deletes one that is set to not granted.
func (c *protectionCall) updateTicket() answer {
	var asked ticketJSON
	if refused := c.decode(&asked); refused != nil {
		return *refused
	}
	return c.settleTicket(asked.ID, asked.Granted)
}

func (c *protectionCall) deleteTicket() answer { return c.settleTicket(c.id, false) }

func (c *protectionCall) settleTicket(id string, granted bool) answer {
	t, found := c.registry.findTicket(c.resourceServer, id)
	if !found {
		return *badRequest("invalid_request", "invalid_ticket")
	}
	if t.granted = granted; granted {
		c.registry.tickets[t.ticketKey] = t
	} else {
		delete(c.registry.tickets, t.ticketKey)
	}
	return answer{status: http.StatusNoContent}
}
