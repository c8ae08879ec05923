package local

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

const formatVersion = 1

// A rulesCopy is what a relay publishes. It holds only what bears on a local decision, and no user.
type rulesCopy struct {
	Version        int           `json:"version"`
	ResourceServer string        `json:"resourceServer"`
	Realm          *export.Realm `json:"realm"`
	// Left names the resources whose answers can change without an event, or differ by owner.
	Left []string `json:"left"`
}

// accountLacks words an admin's lack of roles for a service account.
type accountLacks struct{ *admin.RoleError }

func (e accountLacks) Unwrap() error { return e.RoleError }
func (e accountLacks) Error() string {
	return "the service account cannot read the rules: give it " + strings.Join(e.Missing, ", ") + " of the client realm-management"
}

func (evaluator) Read(ctx context.Context, server keycloak.Options, token func(context.Context) (string, error), resourceServer string) ([]byte, error) {
	realm, shared, err := admin.ReadPolicies(ctx, admin.Options{Options: server, Token: token, Client: resourceServer})
	if lacks, ok := errors.AsType[*admin.RoleError](err); ok {
		return nil, accountLacks{lacks}
	} else if err != nil {
		return nil, err
	}
	client, err := eval.ChooseServer(realm, resourceServer)
	if err != nil {
		return nil, err
	}
	left := trim(client, shared)
	for i, c := range realm.Clients {
		realm.Clients[i] = export.Client{
			ID: c.ID, ClientID: c.ClientID, Enabled: c.Enabled, DefaultClientScopes: []string{},
			AuthorizationServicesEnabled: c.AuthorizationServicesEnabled, AuthorizationSettings: c.AuthorizationSettings,
		}
	}
	for i, scope := range realm.ClientScopes {
		realm.ClientScopes[i] = export.ClientScope{ID: scope.ID, Name: scope.Name}
	}
	slices.SortFunc(realm.ClientScopes, func(a, b export.ClientScope) int { return cmp.Compare(a.ID, b.ID) })
	return json.Marshal(rulesCopy{formatVersion, resourceServer, realm, left})
}

// trim takes users' objects out of the settings, which can be most of them, and all that no decision
// reads. It returns the names of the remaining resources that must be left to Keycloak.
func trim(client *export.Client, shared map[string]bool) (left []string) {
	settings := client.AuthorizationSettings
	special, named := map[string]bool{}, map[string]bool{}
	for i := range settings.Policies {
		p := &settings.Policies[i]
		if p.Description = ""; !p.IsBuiltIn() {
			p.Config = nil // It may hold a secret, and only Keycloak can use it.
		}
		for _, id := range p.Resources {
			named[id] = true
		}
		slices.Sort(p.Policies)
		slices.Sort(p.Resources)
		slices.Sort(p.Scopes)
	}
	var kept []export.Resource
	for _, r := range settings.Resources {
		plain := r.Owner.ID == client.ID && !bool(r.OwnerManagedAccess)
		special[r.Name] = special[r.Name] || !plain || shared[r.ID]
		if r.ID != r.Name {
			special[r.ID] = true // Keycloak tries a name as an id first.
		}
		if plain || named[r.ID] {
			slices.SortFunc(r.Scopes, func(a, b export.Ref) int { return cmp.Compare(a.ID, b.ID) })
			kept = append(kept, export.Resource{ID: r.ID, Name: r.Name, Type: r.Type, Owner: export.Ref{ID: r.Owner.ID}, Scopes: r.Scopes})
		}
	}
	for _, r := range kept {
		if special[r.Name] {
			left = append(left, r.Name)
		}
	}
	settings.Resources = kept
	return left
}
