package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

const (
	viewRealm   = "view-realm"
	viewUsers   = "view-users"
	viewClients = "view-clients"
	// Keycloak 26 accepts view-clients in place of this role.
	viewAuthorization = "view-authorization"
)

// Roles lists the roles that Read needs, for use in messages.
const Roles = viewRealm + ", " + viewUsers + " and " + viewClients

// A RoleError says which roles the admin lacks.
type RoleError struct{ Missing []string }

func (e *RoleError) Error() string {
	return fmt.Sprintf("the admin lacks %s: assign that from the client realm-management (for an admin in master, from the client REALM-realm), "+
		"and log in through a client whose scope allows it", strings.Join(e.Missing, ", "))
}

// checkRoles makes one request for each view role that only a holder of that role may make. The
// lists themselves prove nothing: to an admin with only a query role, Keycloak answers 200 and
// leaves out what that admin may not see.
func (r *reader) checkRoles(ctx context.Context) error {
	var providers []struct{}
	var missing []string
	for _, probe := range []struct {
		role, path string
		out        any
	}{
		{viewRealm, "/components?type=org.keycloak.storage.UserStorageProvider", &providers},
		// For a user who does not exist, this takes the right to view all users.
		{viewUsers, "/attack-detection/brute-force/users/00000000-0000-0000-0000-000000000000", &struct{}{}},
		{viewClients, "/default-default-client-scopes", &[]struct{}{}},
	} {
		err := r.get(ctx, probe.role, probe.path, probe.out)
		if _, lacks := errors.AsType[*RoleError](err); lacks {
			missing = append(missing, probe.role)
		} else if errors.Is(err, errNotFound) {
			return fmt.Errorf("no such realm, or no admin API (HTTP 404): check %s, and that %s serves /admin", settings.Realm, settings.KeycloakURL)
		} else if err != nil {
			return err
		}
	}
	if missing != nil {
		return &RoleError{Missing: missing}
	}
	r.federated = len(providers) > 0
	return nil
}

// checkNotFiltered fails if fine-grained admin permissions might hide something. They can grant "all
// users" and still hide some. They do not apply to the holder of a view role, or to an admin of
// another realm.
func (r *reader) checkNotFiltered(ctx context.Context) error {
	if !r.finePermissions {
		return nil
	}
	token, err := r.tokens.Token(ctx)
	if err != nil {
		return err
	}
	payload, _ := claims.Unverified(token) // Keycloak has just accepted it; if unreadable, it shows no role
	if issuer, _ := payload["iss"].(string); strings.HasSuffix(issuer, "/realms/master") && r.realm.Name != "master" {
		return nil
	}
	manager := "realm-management"
	if r.realm.Name == "master" {
		manager = "master-realm"
	}
	access, _ := payload["resource_access"].(map[string]any)
	client, _ := access[manager].(map[string]any)
	held, _ := client["roles"].([]any)
	if slices.Contains(held, any(viewUsers)) && slices.Contains(held, any(viewClients)) {
		return nil
	}
	return fmt.Errorf("its admin permissions can hide users and clients, and the token does not show %s and %s, which see all: "+
		"log in through a client whose tokens list roles (those of admin-cli do not), or as an admin of master", viewUsers, viewClients)
}
