package umaauthztest

import (
	"os"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

// Config returns a configuration that points at the server, with no fallback
// rules and no audit destination. Change it as the test needs.
func (s *Server) Config() umaauthz.Config {
	return umaauthz.Config{
		KeycloakURL:        s.URL,
		Realm:              s.Realm,
		ResourceServerID:   s.ResourceServerID,
		FallbackConfigPath: os.DevNull,
	}
}

// Setenv makes the environment say what [Server.Config] says until t ends, for
// code that calls [umaauthz.ConfigFromEnv] and for child processes. It empties
// the library's other variables, so that a developer's own settings cannot send
// a test's events to a real database: set the ones the test needs afterwards.
// Like t.Setenv, it cannot be used in a parallel test.
func (s *Server) Setenv(t testing.TB) {
	t.Helper()
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); isSetting(name) {
			t.Setenv(name, "")
		}
	}
	t.Setenv("KEYCLOAK_URL", s.URL)
	t.Setenv("KEYCLOAK_REALM", s.Realm)
	t.Setenv("KEYCLOAK_RESOURCE_SERVER_ID", s.ResourceServerID)
	t.Setenv("RBAC_FALLBACK_CONFIG_PATH", os.DevNull)
}

func isSetting(name string) bool {
	switch name {
	case "BOOTSTRAP_ADMIN_EMAILS", "MONGODB_URI", "MONGODB_DB", "MONGODB_DATABASE",
		"AUDIT_COLLECTION", "AUDIT_FILE", "AUDIT_STDOUT_ENABLED":
		return true
	}
	return strings.HasPrefix(name, "RBAC_")
}
