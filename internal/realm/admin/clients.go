package admin

import (
	"context"
	"maps"
	"net/url"

	"github.com/umaauthz/rbac/internal/realm/export"
)

func clientPath(id string) string { return "/clients/" + url.PathEscape(id) }

// readClients never decodes a client's secret: export.Client has no field for it.
func (r *reader) readClients(ctx context.Context) error {
	clients, err := list(ctx, r.api, viewClients, "/clients", func(c export.Client) string { return c.ID })
	if err != nil {
		return err
	}
	r.realm.Clients, r.clientIDs = clients, map[string]string{}
	for i := range clients {
		client := &clients[i]
		r.clientIDs[client.ID] = client.ClientID
		// The other attributes can hold private keys and former secrets.
		maps.DeleteFunc(client.Attributes, func(key, _ string) bool { return key != export.LightweightTokens })
		// An empty list must not be nil, which would mean the default scopes of an imported client.
		client.DefaultClientScopes = append([]string{}, client.DefaultClientScopes...)
	}
	r.realm.ClientScopes = []export.ClientScope{}
	return r.get(ctx, viewClients, "/client-scopes", &r.realm.ClientScopes) // it has no pages
}

// mappings are the roles given directly to a user, a client or a client scope.
type mappings struct {
	RealmMappings  []named
	ClientMappings map[string]struct{ Mappings []named }
}

type named struct{ Name string }

func (m mappings) names() (realm []string, byClient map[string][]string) {
	for _, role := range m.RealmMappings {
		realm = append(realm, role.Name)
	}
	byClient = map[string][]string{}
	for client, roles := range m.ClientMappings {
		for _, role := range roles.Mappings {
			byClient[client] = append(byClient[client], role.Name)
		}
	}
	return realm, byClient
}

func (r *reader) readScopeMappings(ctx context.Context) error {
	type holder struct {
		path, client, scope string
		roles               mappings
	}
	var holders []holder
	for _, client := range r.realm.Clients {
		holders = append(holders, holder{path: clientPath(client.ID), client: client.ClientID})
	}
	for _, scope := range r.realm.ClientScopes {
		holders = append(holders, holder{path: "/client-scopes/" + url.PathEscape(scope.ID), scope: scope.Name})
	}
	err := each(ctx, holders, func(ctx context.Context, h *holder) error {
		return r.get(ctx, viewClients, h.path+"/scope-mappings", &h.roles)
	})
	r.realm.ClientScopeMappings = map[string][]export.ScopeMapping{}
	for _, h := range holders {
		realm, byClient := h.roles.names()
		if realm != nil {
			r.realm.ScopeMappings = append(r.realm.ScopeMappings, export.ScopeMapping{Client: h.client, ClientScope: h.scope, Roles: realm})
		}
		for owner, roles := range byClient {
			mapping := export.ScopeMapping{Client: h.client, ClientScope: h.scope, Roles: roles}
			r.realm.ClientScopeMappings[owner] = append(r.realm.ClientScopeMappings[owner], mapping)
		}
	}
	return err
}
