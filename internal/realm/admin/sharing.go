package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A ticket is a permission ticket as the Protection API lists it, with ids in every field.
type ticket struct {
	ID, Resource, Scope, Requester string
	Granted                        bool
}

// readSharing reads what the owners of a resource server's resources have shared.
func (r *reader) readSharing(ctx context.Context, path string, client *export.Client) (*export.Sharing, error) {
	skipped := r.skippedObjects(client.AuthorizationSettings)
	owned, err := r.ownersPolicies(ctx, path, client, skipped)
	if err != nil {
		return nil, err
	}
	tickets, read, err := r.tickets(ctx, client)
	if err != nil {
		return nil, err
	}
	resources, err := shares(client.AuthorizationSettings, owned, tickets)
	sharing := &export.Sharing{Resources: resources, TicketsRead: read, Skipped: map[string]bool{}}
	for _, name := range skipped {
		sharing.Skipped[name] = true
	}
	return sharing, err
}

// skippedObjects returns the names, by id, of the objects that Options.SkipObjects leaves out.
func (r *reader) skippedObjects(settings *export.Settings) map[string]string {
	skipped := map[string]string{}
	for _, resource := range settings.Resources {
		if r.opts.SkipObjects && resource.IsObject() && resource.Name != r.opts.Object {
			skipped[resource.ID] = resource.Name
		}
	}
	for _, p := range settings.Policies {
		for _, id := range p.Resources {
			delete(skipped, id)
		}
	}
	return skipped
}

// ownersPolicies lists the policies that have an owner. Keycloak lists them only by owner, and gives
// each the owner of its resource. They still count once the resource has lost ownerManagedAccess.
func (r *reader) ownersPolicies(ctx context.Context, path string, client *export.Client, skipped map[string]string) ([]export.Policy, error) {
	type holding struct {
		owner    string
		policies []export.Policy
	}
	owners := map[string]bool{}
	for _, resource := range client.AuthorizationSettings.Resources {
		owners[cmp.Or(resource.Owner.ID, client.ID)] = true
	}
	var holdings []holding
	for _, owner := range slices.Sorted(maps.Keys(owners)) {
		holdings = append(holdings, holding{owner: owner})
	}
	err := each(ctx, holdings, func(ctx context.Context, h *holding) (err error) {
		h.policies, err = r.policiesOf(ctx, path, h.owner)
		return err
	})
	if err != nil {
		return nil, err
	}
	var all []export.Policy
	for _, h := range holdings {
		all = append(all, h.policies...)
	}
	all = slices.DeleteFunc(all, func(p export.Policy) bool { return len(p.Resources) == 1 && skipped[p.Resources[0]] != "" })
	return all, each(ctx, all, func(ctx context.Context, p *export.Policy) error {
		return r.readLinks(ctx, path+"/policy/"+url.PathEscape(p.ID), p)
	})
}

func (r *reader) policiesOf(ctx context.Context, path, owner string) ([]export.Policy, error) {
	return list(ctx, r.api, viewAuthorization, path+"/policy?fields=*&owner="+url.QueryEscape(owner), func(p export.Policy) string { return p.ID })
}

// tickets lists the tickets if Options.Service or the admin is the resource server's own service account.
// The admin API does not have them, and the Protection API shows anyone else only their own.
func (r *reader) tickets(ctx context.Context, client *export.Client) (all []ticket, read bool, err error) {
	if r.opts.Service.ClientID == client.ClientID && r.opts.Service.Validate() == nil {
		// A secret that was set for a service must not stop an admin, who can do without the tickets.
		if all, err = r.ticketsOfService(ctx); err == nil {
			return all, true, nil
		}
	}
	token, err := r.tokens.Token(ctx)
	if err != nil {
		return nil, false, err
	}
	payload, _ := claims.Unverified(token) // Keycloak has just accepted it; if unreadable, it names no client
	if payload.String("azp") != client.ClientID || !client.ServiceAccountsEnabled {
		return nil, false, nil
	}
	var account struct{ ID string }
	if err := r.get(ctx, viewClients, clientPath(client.ID)+"/service-account-user", &account); err != nil || payload.String("sub") != account.ID {
		return nil, false, err
	}
	all, err = listTickets(ctx, r.api)
	if _, refused := errors.AsType[*RoleError](err); refused {
		return nil, false, nil
	}
	return all, err == nil, err
}

func (r *reader) ticketsOfService(ctx context.Context) ([]ticket, error) {
	opts := r.opts
	opts.HTTPClient, opts.Timeout = r.http, requestTimeout
	realm, err := keycloak.New(opts.Options)
	if err != nil {
		return nil, err
	}
	opts.Token = func(ctx context.Context) (string, error) {
		token, err := opts.Service.Login(ctx, realm)
		return token.AccessToken, err
	}
	api, err := newAPI(opts)
	if err != nil {
		return nil, err
	}
	return listTickets(ctx, api)
}

func listTickets(ctx context.Context, api *api) ([]ticket, error) {
	return list(ctx, api, "uma_protection", protectionPath+"/permission/ticket", func(t ticket) string { return t.ID })
}

// shares sorts the owners' permissions and the tickets by resource, and puts names in place of ids.
func shares(settings *export.Settings, owned []export.Policy, tickets []ticket) ([]export.SharedResource, error) {
	names, parts, byResource := map[string]string{"": ""}, map[string]export.Policy{}, map[string]*export.SharedResource{}
	for _, scope := range settings.Scopes {
		names[scope.ID] = scope.Name
	}
	for _, p := range settings.Policies {
		names[p.ID] = p.Name
	}
	for _, p := range owned {
		parts[p.ID] = p
	}
	for _, resource := range settings.Resources {
		byResource[resource.ID] = &export.SharedResource{Name: resource.Name, Owner: resource.Owner}
	}
	var err error
	name := func(id string) string {
		found, ok := names[id]
		if !ok {
			err = fmt.Errorf("something is shared with the scope or policy %q, which the server did not list: try again", id)
		}
		return found
	}
	for _, p := range owned {
		if p.Type != eval.TypeUserManaged {
			continue
		}
		permission := export.SharedPermission{Policy: export.Policy{Name: p.Name, Type: p.Type, DecisionStrategy: p.DecisionStrategy}}
		for _, id := range slices.Sorted(slices.Values(p.Policies)) {
			if part, ok := parts[id]; ok {
				permission.Parts = append(permission.Parts, part)
			} else {
				permission.Policies = append(permission.Policies, name(id))
			}
		}
		for _, id := range p.Scopes {
			permission.Scopes = append(permission.Scopes, name(id))
		}
		for _, id := range p.Resources {
			if shared := byResource[id]; shared != nil { // or else it was made during the read
				shared.Permissions = append(shared.Permissions, permission)
			}
		}
	}
	for _, t := range tickets {
		if shared := byResource[t.Resource]; shared != nil {
			shared.Tickets = append(shared.Tickets, export.Ticket{Requester: t.Requester, Scope: name(t.Scope), Granted: t.Granted})
		}
	}
	var all []export.SharedResource
	for _, resource := range settings.Resources {
		if shared := byResource[resource.ID]; len(shared.Permissions)+len(shared.Tickets) > 0 {
			all = append(all, *shared)
		}
	}
	return all, err
}
