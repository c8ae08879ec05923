package settings

import (
	"strings"
	"testing"
)

func TestNearMiss(t *testing.T) {
	known := []string{"KEYCLOAK_URL", "KEYCLOAK_REALM", "MONGODB_URI"}
	for name, want := range map[string]string{
		"KEYCLOAK_URL": "", "keycloak_url": "KEYCLOAK_URL", "KEYCLAOK_REALM": "KEYCLOAK_REALM",
		"MONGO_URI": "MONGODB_URI", "MONGODB_URL": "MONGODB_URI", "KEYCLOAK_ADMIN": "", "PORT": "",
	} {
		if got := NearMiss(name, known); got != want {
			t.Errorf("NearMiss(%q) = %q, want %q", name, got, want)
		}
	}
}

func TestUnknownVariablesGetTheNearestName(t *testing.T) {
	for name, want := range map[string]string{
		"RBAC_CACHE_TTL": CacheTTL, "RBAC_EXACT_SCOPE": ExactScopes, "RBAC_TIMEOUT": Timeout, "RBAC_CACHE_SIZE": CacheMaxSize,
		"RBAC_TIMEOUT_MS": Timeout, "RBAC_AUDIT_FILE": AuditFile, "RBAC_KEYCLOAK_URL": KeycloakURL, "rbac_audience": Audience,
		"RBAC_ADMIN_USRE": AdminUser, "RBAC_REQUIRE_TENANTS": RequireTenant, Audience + " ": Audience,
	} {
		if got := UnknownWarning(name); !Unknown(name) || got != name+" is not a setting; did you mean "+want+"?" {
			t.Errorf("%q: unknown is %v, and the warning is %q; want %s", name, Unknown(name), got, want)
		}
	}
	for _, name := range append(Names(), "RBAC_TOKEN_ALICE", "RBAC_PARITY_MONGODB_DISCARDS", "PATH", "RBAC", "MY_RBAC_X") {
		if Unknown(name) {
			t.Errorf("%s is taken for a slip", name)
		}
	}
	if got := UnknownWarning("RBAC_\x1b eyJhbGciOiJub25lIn0.e30." + strings.Repeat(" x", 1<<20)); len(got) > 200 || strings.Contains(got, "eyJ") || strings.Contains(got, "\x1b") {
		t.Errorf("got %.300q", got)
	}
}
