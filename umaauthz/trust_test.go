package umaauthz_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

func TestAnUntrustedTokenGainsNothingInAnOutage(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.BootstrapAdminEmails = []string{alice.Email}
	s := start(t, cfg)
	s.awaitKeys()
	server.Down()

	good, other := strings.Split(server.Token(alice), "."), strings.Split(server.Token(bob), ".")
	said, _ := claims.Unverified(server.Token(alice))
	payload, _ := json.Marshal(said)
	hmac, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: server.JWKS()},
		new(jose.SignerOptions).WithHeader("kid", claims.KeyID(server.Token(alice))))
	must(t, err)
	signed, err := hmac.Sign(payload)
	must(t, err)
	withPublicKey, _ := signed.CompactSerialize()

	tokens := map[string]string{
		"edited":           other[0] + "." + good[1] + "." + other[2],
		"unsigned":         "eyJhbGciOiJub25lIn0." + good[1] + ".",
		"no signature":     good[0] + "." + good[1] + ".",
		"HMAC":             withPublicKey,
		"another server's": newKeycloak(t).Token(with(alice, map[string]any{"iss": server.Issuer()})),
	}
	for _, change := range []map[string]any{
		{"exp": time.Now().Unix()}, {"exp": nil}, {"nbf": time.Now().Unix() + 600}, {"iss": "https://example.com/realms/caipe"},
		{"iss": nil}, {"typ": "ID"}, {"typ": "Refresh"}, {"typ": "DPoP"}, {"typ": nil}, {"cnf": map[string]any{"x5t#S256": "x"}},
	} {
		tokens[fmt.Sprint(change)] = server.Token(with(alice, change))
	}
	for name, token := range tokens {
		if d := s.Require(t.Context(), token, "admin_ui", "view"); d.Allowed || d.Caller.Known {
			t.Errorf("%s: got %+v", name, d)
		}
	}
	s.expect(server.Token(alice), "admin_ui#view", bootstrap)
}

func TestTrustTokensSkipsTheSignatureButNotTheDate(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.UnsafeTrustTokens = true
	s := start(t, cfg)
	server.Reply(503, "")
	s.expect(unsigned(`{"realm_access":{"roles":["admin"]}}`), "admin_ui#view", fellBack)
	s.expect(unsigned(`{"realm_access":{"roles":["admin"]},"exp":1}`), "admin_ui#view", unavailable, "expired")
	if server.KeyFetches() != 0 {
		t.Error("keys were fetched")
	}
}

func TestARotationIsFollowedBeforeTheOutage(t *testing.T) {
	server := newKeycloak(t)
	s, old := start(t, guarded(t, server)), server.Token(alice)
	s.awaitKeys()
	before := s.Status().Keys.Fetched
	server.RotateKey()
	server.DropOldKeys()
	eventually(t, func() bool {
		s.expect(server.Token(bob), "rag#admin", denied)
		return s.Status().Keys.Fetched.After(before)
	})
	server.Down()
	s.expect(server.Token(alice), "admin_ui#view", fellBack)
	s.expect(old, "admin_ui#view", unavailable)
}

func TestKeycloaksOwnKeysReplaceTheFile(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.JWKSFile, cfg.Issuer = tempFile(t, "\ufeff"+string(server.JWKS())), server.Issuer()
	old := server.Token(alice)
	server.RotateKey()
	server.DropOldKeys()
	server.Down()
	s := start(t, cfg)
	s.expect(old, "admin_ui#view", fellBack)
	server.Reply(503, "")
	s.awaitKeys()
	s.expect(old, "admin_ui#view", unavailable, "not signed by a key")
}

func TestSavedKeys(t *testing.T) {
	server := newKeycloak(t)
	cfg, token := guarded(t, server), server.Token(alice)
	cfg.StateDir = t.TempDir()
	start(t, cfg).trail()
	files, _ := filepath.Glob(filepath.Join(cfg.StateDir, "keys", "*"))
	if len(files) != 1 {
		t.Fatalf("a short-lived process saved %v", files)
	}
	if info, err := os.Stat(files[0]); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is not private: %v, %v", info, err)
	}
	server.Down()
	start(t, cfg).expect(token, "admin_ui#view", fellBack)
	noKeys := []string{"RBAC_STATE_DIR", "RBAC_JWKS_FILE", "RBAC_ISSUER"}

	// This is format version 1, which every later release must read.
	save := func(version int, age time.Duration) {
		must(t, os.WriteFile(files[0], fmt.Appendf(nil, `{"version":%d,"realm":%[2]q,"issuer":%[2]q,"fetched":%q,"jwks":%s}`,
			version, server.Issuer(), time.Now().Add(-age).Format(time.RFC3339), server.JWKS()), 0o600))
	}
	save(1, 167*time.Hour)
	start(t, cfg).expect(token, "admin_ui#view", fellBack)
	save(1, 169*time.Hour)
	start(t, cfg).expect(token, "admin_ui#view", unavailable, noKeys...)
	save(2, 0)
	start(t, cfg).expect(token, "admin_ui#view", unavailable, noKeys...)

	save(1, 0)
	elsewhere := cfg
	elsewhere.Realm = "other"
	start(t, elsewhere).expect(token, "admin_ui#view", unavailable, noKeys...)
	must(t, os.Chmod(files[0], 0o666))
	start(t, cfg).expect(token, "admin_ui#view", unavailable, noKeys...)
}

func TestAStateFolderThatCannotBeWrittenIsAWarning(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.StateDir = tempFile(t, "not a folder")
	s := start(t, cfg)
	server.Reply(503, "")
	s.expect(server.Token(alice), "admin_ui#view", fellBack)
	eventually(t, func() bool { return strings.Contains(s.logged(), "cannot be saved") })
}
