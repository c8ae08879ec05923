package testenv

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
)

// CAIPE imports CAIPERealmJSON for this test. Token knows its five users.
func (k *KeycloakServer) CAIPE(t testing.TB) *Realm {
	t.Helper()
	return k.ImportRealm(t, CAIPERealmJSON(t))
}

// CAIPERealmJSON returns CAIPE's example realm with a realm_access.roles mapper
// added. Without it the realm denies everything to everyone.
func CAIPERealmJSON(t testing.TB) []byte {
	t.Helper()
	var realm map[string]any
	must(t, json.Unmarshal(readFile(t, Shared(t, "caipe/realm-config.example.json")), &realm))
	scopes, _ := realm["clientScopes"].([]any)
	for _, s := range scopes {
		scope, _ := s.(map[string]any)
		if scope["name"] != "roles" {
			continue
		}
		mappers, _ := scope["protocolMappers"].([]any)
		scope["protocolMappers"] = append(mappers, map[string]any{
			"name": "realm-access", "protocol": "openid-connect", "protocolMapper": "oidc-usermodel-realm-role-mapper",
			"config": map[string]string{
				"claim.name": "realm_access.roles", "multivalued": "true",
				"access.token.claim": "true", "jsonType.label": "String",
			},
		})
		return toJSON(t, realm)
	}
	t.Fatal(`CAIPE's realm has no client scope "roles"`)
	return nil
}

// CAIPECases returns what a real Keycloak decided in that realm for each user
// on each pair. Some scopes need RBAC_NAME_RULES=keycloak.
func CAIPECases(t testing.TB) []Case {
	t.Helper()
	var recorded struct {
		Allowed map[string][]string
		Pairs   []string
	}
	must(t, json.Unmarshal(readFile(t, Shared(t, "keycloak/caipe-decisions.json")), &recorded))
	var cases []Case
	for _, user := range slices.Sorted(maps.Keys(recorded.Allowed)) {
		for _, pair := range recorded.Pairs {
			resource, scope, _ := strings.Cut(pair, "#")
			cases = append(cases, Case{user, resource, scope, slices.Contains(recorded.Allowed[user], pair)})
		}
	}
	return cases
}
