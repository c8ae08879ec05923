package testenv

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// A crowd is a realm of many like users, ready for RBAC_SYNC. It has a permission for each of 50 pairs.
const (
	CrowdServer   = "api"    // the resource server, whose service account reads the events and the rules
	CrowdSecret   = "secret" // that client's
	CrowdRole     = "member" // every user has it
	CrowdLifespan = 5 * time.Minute

	CrowdPairs   = 50
	CrowdGranted = 45 // CrowdRole gives the pairs below this number, and nobody has the others
)

type object = map[string]any

var crowdScopes = [...]string{"view", "edit", "share", "print", "delete"}

// CrowdUser names a crowd's user, counting from 0.
func CrowdUser(n int) string { return fmt.Sprint("user", n) }

// CrowdPair returns a crowd's pair, counting from 0.
func CrowdPair(n int) (resource, scope string) {
	return fmt.Sprint("app", n/len(crowdScopes)), crowdScopes[n%len(crowdScopes)]
}

// CrowdJSON returns the import file of a crowd.
func CrowdJSON(t testing.TB, users int) []byte {
	t.Helper()
	accounts := []object{{
		"username": "service-account-" + CrowdServer, "enabled": true, "serviceAccountClientId": CrowdServer,
		"clientRoles": object{"realm-management": strings.Fields("view-events view-realm view-clients view-users view-authorization")},
	}}
	for n := range users {
		accounts = append(accounts, object{
			"username": CrowdUser(n), "enabled": true, "email": CrowdUser(n) + "@example.com", "firstName": "A", "lastName": "B",
			"credentials": []object{{"type": "password", "value": "pw"}}, "realmRoles": []string{CrowdRole},
		})
	}
	return toJSON(t, object{
		"realm": "crowd", "enabled": true, "accessTokenLifespan": CrowdLifespan.Seconds(),
		"passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
		"eventsEnabled":  true, "adminEventsEnabled": true, "adminEventsDetailsEnabled": true,
		"enabledEventTypes": strings.Fields("LOGOUT REVOKE_GRANT USER_DISABLED_BY_PERMANENT_LOCKOUT DELETE_ACCOUNT CLIENT_UPDATE CLIENT_DELETE"),
		"roles":             object{"realm": []object{{"name": CrowdRole}, {"name": "nobody"}}},
		"users":             accounts,
		"clients": []object{{
			"clientId": CrowdServer, "secret": CrowdSecret, "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true,
			"authorizationServicesEnabled": true, "authorizationSettings": crowdRules(),
		}},
	})
}

func crowdRules() object {
	var scopes, resources, policies []object
	for _, scope := range crowdScopes {
		scopes = append(scopes, object{"name": scope})
	}
	for _, role := range []string{CrowdRole, "nobody"} {
		policies = append(policies, object{"name": role, "type": "role", "config": object{"roles": fmt.Sprintf(`[{"id": %q}]`, role)}})
	}
	for n := range CrowdPairs {
		if resource, scope := CrowdPair(n); scope == crowdScopes[0] {
			resources = append(resources, object{"name": resource, "scopes": scopes})
		}
		policy := CrowdRole
		if n >= CrowdGranted {
			policy = "nobody"
		}
		policies = append(policies, crowdPermission(n, policy))
	}
	return object{"scopes": scopes, "resources": resources, "policies": policies}
}

func crowdPermission(pair int, policy string) object {
	resource, scope := CrowdPair(pair)
	list := func(name string) string { return fmt.Sprintf("[%q]", name) }
	return object{
		"name": resource + "-" + scope, "type": "scope",
		"config": object{"resources": list(resource), "scopes": list(scope), "applyPolicies": list(policy)},
	}
}
