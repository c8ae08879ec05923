package umaauthztest

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// Every server has this client, whose service account may read the events.
const (
	readerID     = "umaauthztest"
	readerSecret = "umaauthztest-secret" //nolint:gosec // It opens only a stand-in.
)

// serviceAccount prefers a realm file's resource server, so that a test shows whether it has the roles.
func (s *Server) serviceAccount() (clientID, secret string) {
	if s.file != nil && s.file.ServerSecret() != "" {
		return s.ResourceServerID, s.file.ServerSecret()
	}
	return readerID, readerSecret
}

// Config returns a configuration that points at the server, with no fallback
// rules and no audit destination. Change it as the test needs.
// It has a service account, so setting Sync to [umaauthz.SyncEvents] is enough
// to follow the server's events.
func (s *Server) Config() umaauthz.Config {
	clientID, secret := s.serviceAccount()
	return umaauthz.Config{
		KeycloakURL:         s.URL,
		Realm:               s.Realm,
		ResourceServerID:    s.ResourceServerID,
		FallbackConfigPath:  os.DevNull,
		ServiceClientID:     clientID,
		ServiceClientSecret: secret,
	}
}

// Setenv sets environment variables that match [Server.Config] until the test ends. Use it for code
// that calls [umaauthz.ConfigFromEnv], and for child processes. It empties the library's other
// variables, so that a developer's own settings cannot send a test's events to a real database. Set
// any others that the test needs afterwards. Like t.Setenv, it cannot be used in a parallel test.
func (s *Server) Setenv(t testing.TB) {
	t.Helper()
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); isSetting(name) {
			t.Setenv(name, "")
		}
	}
	t.Setenv(settings.KeycloakURL, s.URL)
	t.Setenv(settings.Realm, s.Realm)
	t.Setenv(settings.ResourceServerID, s.ResourceServerID)
	t.Setenv(settings.FallbackPath, os.DevNull)
	clientID, secret := s.serviceAccount()
	t.Setenv(settings.ServiceClientID, clientID)
	t.Setenv(settings.ServiceClientSecret, secret)
}

func isSetting(name string) bool {
	return strings.HasPrefix(name, "RBAC_") ||
		slices.ContainsFunc(settings.All, func(s settings.Setting) bool { return s.Env == name })
}
