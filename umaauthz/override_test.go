package umaauthz_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	denied      = "DENY_NO_CAPABILITY keycloak"
	unavailable = "DENY_PDP_UNAVAILABLE local"
	bootstrap   = "OK_BOOTSTRAP_ADMIN local"
	fellBack    = "OK_ROLE_FALLBACK local"
)

func TestWhoIsABootstrapAdmin(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.BootstrapAdminEmails = []string{"", " Kim@Example.com "}
	strict := start(t, cfg)
	cfg.UnsafeBootstrapUnverifiedEmail = true
	loose := start(t, cfg)
	for _, tc := range []struct {
		claims        map[string]any
		strict, loose string
	}{
		{map[string]any{"email": " KIM@example.com"}, bootstrap, bootstrap},
		{map[string]any{"email": "kim@example.com", "email_verified": false}, denied, bootstrap},
		{map[string]any{"email": "kim@example.com", "email_verified": "true"}, denied, bootstrap},
		{map[string]any{"email": nil, "preferred_username": "kim@example.com"}, denied, bootstrap},
		{map[string]any{"email": nil, "preferred_username": "", "upn": "kim@example.com"}, denied, bootstrap},
		{map[string]any{"preferred_username": "kim@example.com"}, denied, denied},
		{map[string]any{"email": "\u212aim@example.com"}, denied, denied},
		{map[string]any{"email": "", "preferred_username": ""}, denied, denied},
	} {
		token := server.Token(with(bob, tc.claims))
		d := strict.expect(token, "rag#admin", tc.strict)
		loose.expect(token, "rag#admin", tc.loose)
		if strings.Contains(d.Detail, "RBAC_BOOTSTRAP_UNVERIFIED_EMAIL") != (tc.strict != tc.loose) {
			t.Errorf("%v: the setting must be named exactly when it would help: %s", tc.claims, d.Detail)
		}
	}
}

func TestABootstrapAllowIsNotCachedAndEndsWithTheSession(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.BootstrapAdminEmails = []string{bob.Email}
	s, token := start(t, cfg), server.Token(bob)
	s.expect(token, "rag#query", "OK keycloak")
	s.expect(token, "rag#admin", bootstrap)
	s.expect(token, "rag#a,b", "DENY_RESOURCE_UNKNOWN local")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	expect(t, s.Require(ended, token, "rag", "admin"), unavailable)
	server.Logout(token)
	s.expect(token, "rag#admin", "DENY_INVALID_TOKEN keycloak")
}

func guarded(t *testing.T, server *umaauthztest.Server) umaauthz.Config {
	cfg := server.Config()
	cfg.FallbackConfigPath = tempFile(t, adminRule)
	return cfg
}

func TestTheFallbackHoldsInAnOutageOnly(t *testing.T) {
	server := newKeycloak(t)
	s, token := start(t, guarded(t, server)), server.Token(alice)
	for status, want := range map[int]string{500: fellBack, 503: fellBack, 404: unavailable, 408: unavailable, 429: unavailable, 302: unavailable} {
		server.Reply(status, "")
		s.expect(token, "admin_ui#view", want)
	}
	server.Down()
	if d := s.expect(token, "admin_ui#view", fellBack); !d.Outage || d.Caller.Subject != "f:a-1" || !s.Status().Backend.Outage {
		t.Errorf("got %+v, with %+v", d, s.Status().Backend)
	}
	s.expect(server.Token(bob), "admin_ui#view", unavailable, `"admin", which the token lacks`)
	s.expect(token, "rag#query", unavailable, "deny_all")
	s.expect(token, "admin_ui:x#view", unavailable, "no fallback rule")
	server.Up()
	s.expect(token, "admin_ui#view", "OK keycloak")
}

func TestOurOwnTimeOutIsAnOutageAndTheCallersIsNot(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.Timeout, cfg.JWKSFile, cfg.Issuer = 300*time.Millisecond, tempFile(t, string(server.JWKS())), server.Issuer()
	server.Hang()
	s, token := start(t, cfg), server.Token(alice)
	s.expect(token, "admin_ui#view", fellBack, "RBAC_TIMEOUT_SECONDS")
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	expect(t, s.Require(ctx, token, "admin_ui", "view"), unavailable, "context")
}

func TestTheFallbackFileIsFollowedThroughASwappedLink(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.FallbackConfigPath = filepath.Join(t.TempDir(), "extras.json")
	s, token := start(t, cfg), server.Token(alice)
	if !strings.Contains(s.logged(), cfg.FallbackConfigPath) || server.KeyFetches() != 0 {
		t.Errorf("a missing file: %d key fetches, and the log %q", server.KeyFetches(), s.logged())
	}
	swap := func(text string) {
		must(t, os.Symlink(tempFile(t, text), cfg.FallbackConfigPath+".new"))
		must(t, os.Rename(cfg.FallbackConfigPath+".new", cfg.FallbackConfigPath))
	}
	server.Reply(503, "")
	swap("\ufeff" + strings.ReplaceAll(adminRule, "\n", "\r\n"))
	eventually(t, func() bool { return s.Status().Fallback.Rules == 2 })
	s.expect(token, "admin_ui#view", fellBack)

	swap("{\n,")
	eventually(t, func() bool { return s.Status().Fallback.FailedReloads == 2 })
	s.expect(token, "admin_ui#view", unavailable, cfg.FallbackConfigPath, "line 2")
}

func TestOnlyATrustedTokenMayFailOpenAndOnlyInAnOutage(t *testing.T) {
	server := newKeycloak(t)
	s := start(t, server.Config())
	server.Reply(503, "")
	s.KeepSigningKeys()
	trusted, junk := s.expect(server.Token(bob), "rag#query", unavailable), s.expect("junk", "rag#query", unavailable)
	server.Reply(404, "")
	if misconfigured := s.expect(server.Token(bob), "rag#query", unavailable); !trusted.MayFailOpen() || junk.MayFailOpen() || misconfigured.MayFailOpen() {
		t.Errorf("got %+v, %+v and %+v", trusted, junk, misconfigured)
	}
}
