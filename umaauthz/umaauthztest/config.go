package umaauthztest

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/umaauthz"
)

// Every server has this client, whose service account may read the events.
const (
	readerID     = "umaauthztest"
	readerSecret = "umaauthztest-secret" //nolint:gosec // It opens only a stand-in.
)

// serviceSecret prefers a realm file's, so that a test shows whether the file's service account has the roles.
func (s *Server) serviceSecret() string {
	if s.file != nil && s.file.ServerSecret() != "" {
		return s.file.ServerSecret()
	}
	return standin.ServiceSecret
}

// Config returns a configuration that points at the server, with no fallback
// rules and no audit destination. Change it as the test needs.
// It has the resource server's secret, which is all that objects, checks without
// a scope, PushAttributes and [umaauthz.SyncEvents] need.
func (s *Server) Config() umaauthz.Config {
	return umaauthz.Config{
		KeycloakURL:         s.URL,
		Realm:               s.Realm,
		ResourceServerID:    s.ResourceServerID,
		FallbackConfigPath:  os.DevNull,
		ServiceClientID:     s.ResourceServerID,
		ServiceClientSecret: s.serviceSecret(),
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
	t.Setenv(settings.ServiceClientID, s.ResourceServerID)
	t.Setenv(settings.ServiceClientSecret, s.serviceSecret())
}

func isSetting(name string) bool {
	return strings.HasPrefix(name, "RBAC_") ||
		slices.ContainsFunc(settings.All, func(s settings.Setting) bool { return s.Env == name })
}
