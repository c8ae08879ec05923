// Package integration_test holds the contract against the library's public API and the
// rbacctl binary, on recorded answers and on real servers.
package integration_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

// An outcome is spelled as the contract spells it, not with the library's constants.
type outcome struct{ reason, source string }

var (
	granted      = outcome{"OK", "keycloak"}
	cached       = outcome{"OK", "cache"}
	byFallback   = outcome{"OK_ROLE_FALLBACK", "local"}
	byBootstrap  = outcome{"OK_BOOTSTRAP_ADMIN", "local"}
	noCapability = outcome{"DENY_NO_CAPABILITY", "keycloak"}
	rejected     = outcome{"DENY_INVALID_TOKEN", "keycloak"}
	malformed    = outcome{"DENY_INVALID_TOKEN", "local"}
	unavailable  = outcome{"DENY_PDP_UNAVAILABLE", "local"}
	badName      = outcome{"DENY_RESOURCE_UNKNOWN", "local"}
)

func (o outcome) allowed() bool { return strings.HasPrefix(o.reason, "OK") }

func expect(t *testing.T, d umaauthz.Decision, want outcome, inDetail ...string) {
	t.Helper()
	if d.Allowed != want.allowed() || (outcome{string(d.Reason), string(d.Source)}) != want {
		t.Errorf("got %v, want %v", d, want)
	}
	for _, text := range inDetail {
		if !strings.Contains(d.Detail, text) {
			t.Errorf("the detail lacks %q: %s", text, d.Detail)
		}
	}
}

type env = map[string]string

const (
	aliceEmail = testenv.Alice + "@example.com"
	daveEmail  = testenv.Dave + "@example.com"
)

// withFallback lets the role admin use admin_ui in an outage. The cache is off, so that it hides nothing.
func withFallback() env {
	return env{"RBAC_FALLBACK_CONFIG_PATH": testenv.ExtrasPath(), "RBAC_CACHE_TTL_SECONDS": "0"}
}

func withBootstrap(emails ...string) env {
	return env{"BOOTSTRAP_ADMIN_EMAILS": strings.Join(emails, ",")}
}

// merged lets later settings win. Its long time-out keeps a busy machine from looking like an outage.
func merged(layers ...env) env {
	all := env{"RBAC_TIMEOUT_SECONDS": "60", "RBAC_FALLBACK_CONFIG_PATH": os.DevNull}
	for _, layer := range layers {
		maps.Copy(all, layer)
	}
	return all
}

func configOf(t *testing.T, layers ...env) umaauthz.Config {
	t.Helper()
	all := merged(layers...)
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return all[name] })
	must(t, err)
	cfg.Logger = slog.New(slog.DiscardHandler)
	return cfg
}

func open(t *testing.T, cfg umaauthz.Config) *umaauthz.Authorizer {
	t.Helper()
	a, err := umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { shut(t, a) })
	return a
}

func shut(t *testing.T, a *umaauthz.Authorizer) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	must(t, a.Close(ctx))
}

func service(t *testing.T, layers ...env) *umaauthz.Authorizer {
	t.Helper()
	return open(t, configOf(t, layers...))
}

// serviceWithKeys returns once the keys are there, so that no denial is for the lack of them.
func serviceWithKeys(t *testing.T, layers ...env) *umaauthz.Authorizer {
	t.Helper()
	a := service(t, layers...)
	testenv.Eventually(t, "Keycloak's keys arrive", func() bool { return a.Status().Keys.Origin == "keycloak" })
	return a
}

func viewAdminUI(t *testing.T, a *umaauthz.Authorizer, token string) umaauthz.Decision {
	return a.Require(t.Context(), token, "admin_ui", "view")
}

func changeRealm(t *testing.T, realm *testenv.Realm, field string, value any) {
	t.Helper()
	realm.Admin(t, http.MethodPut, "", map[string]any{field: value}, nil)
}

const header, payload = 0, 1

func readPart(t *testing.T, token string, part int) map[string]any {
	t.Helper()
	raw, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[part])
	must(t, err)
	var fields map[string]any
	must(t, json.Unmarshal(raw, &fields))
	return fields
}

// edit changes a part of a token and keeps its signature.
func edit(t *testing.T, token string, part int, changes map[string]any) string {
	t.Helper()
	fields := readPart(t, token, part)
	maps.Copy(fields, changes)
	raw, err := json.Marshal(fields)
	must(t, err)
	parts := strings.Split(token, ".")
	parts[part] = base64.RawURLEncoding.EncodeToString(raw)
	return strings.Join(parts, ".")
}

func unsigned(t *testing.T, token string) string {
	t.Helper()
	token = edit(t, token, header, map[string]any{"alg": "none"})
	return token[:strings.LastIndex(token, ".")+1]
}

// shortLived returns a persona's token that expires within a second.
func shortLived(t *testing.T, realm *testenv.Realm, persona string) string {
	t.Helper()
	changeRealm(t, realm, "accessTokenLifespan", 1)
	defer changeRealm(t, realm, "accessTokenLifespan", 3600)
	return realm.Token(t, persona)
}

// outlive waits until Keycloak too, which counts in whole seconds, takes the token as expired.
func outlive(t *testing.T, token string) {
	t.Helper()
	exp, _ := readPart(t, token, payload)["exp"].(float64)
	time.Sleep(time.Until(time.Unix(int64(exp)+1, int64(100*time.Millisecond))))
}

func writeFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func readJSON(t *testing.T, path string, into any) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, json.Unmarshal(data, into))
}

func recorded(name string) string { return filepath.Join(testenv.Root(), "testdata", "keycloak", name) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
