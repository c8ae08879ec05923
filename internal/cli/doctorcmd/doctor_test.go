package doctorcmd_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/doctorcmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestGoodSetUpPassesAndLeavesNothing(t *testing.T) {
	kc, dir := standIn(t), t.TempDir()
	examine(t, envOf(kc), "RBAC_TOKEN="+tokenWith(kc, nil), "RBAC_FALLBACK_CONFIG_PATH="+testenv.ExtrasPath(),
		"AUDIT_FILE="+filepath.Join(dir, "audit.jsonl"), "RBAC_STATE_DIR="+filepath.Join(dir, "state"), "RBAC_EXACT_SCOPES=true").
		failsOnly().has("pass", strings.Fields(everyCheck)[:18]...).has("skip", "mongodb: not set", "mongodb.insert", "mongodb.indexes")
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	examine(t, envOf(kc)).failsOnly().has("skip", "audience: token", "token.type: no token", "token.accepted: no token", "token.roles: no token", "sharing: cannot tell")
}

func TestAllBadSettingsAtOnce(t *testing.T) {
	examine(t, nil, "RBAC_TIMEOUT_SECONDS=5s", "RBAC_TRUST_TOKENS=maybe", "RBAC_CA_FILE="+write(t, "x"), "KEYCLOAK_URI=x",
		"RBAC_JWKS_FILE="+write(t, "{}"), "RBAC_ISSUER=x", "MONGODB_URI=mongodb://u:hunter2@hunter2@h", "MONGODB_DB=a.b", "AUDIT_COLLECTION=$").
		failsOnly("settings: KEYCLOAK_URL", "settings: KEYCLOAK_RESOURCE_SERVER_ID", "settings: RBAC_TIMEOUT_SECONDS", "settings: RBAC_TRUST_TOKENS",
			"settings: RBAC_CA_FILE", "settings: RBAC_JWKS_FILE", "settings: MONGODB_URI", "settings: MONGODB_DB", "settings: AUDIT_COLLECTION").
		has("warn", "settings: KEYCLOAK_URI").has("skip", "url: KEYCLOAK_URL", "keys: KEYCLOAK_URL", "mongodb: MONGODB_URI").raw.WantNo(t, "hunter2")

	kc := standIn(t)
	examine(t, envOf(kc), "MONGODB_URI=mongodb://127.0.0.1:1", "MONGODB_DATABASE=a.b").failsOnly("settings: MONGODB_DATABASE").has("skip", "mongodb: MONGODB_DATABASE")
	examine(t, envOf(kc), "RBAC_TIMEOUT_SECONDS=999").failsOnly("settings: at most 300").has("pass", "realm", "keys")
}

func TestUnsafeSettingsWarn(t *testing.T) {
	// The bad realm keeps anything from being sent.
	const unsent = "KEYCLOAK_REALM=a/b"
	examine(t, nil, unsent, "KEYCLOAK_URL=http://sso.example.com", "RBAC_TRUST_TOKENS=1", "RBAC_BOOTSTRAP_UNVERIFIED_EMAIL=1", "BOOTSTRAP_ADMIN_EMAILS=a@example.com").
		has("warn", "safety: plain http", "safety: RBAC_TRUST_TOKENS", "safety: UNVERIFIED", "safety: BOOTSTRAP_ADMIN_EMAILS")
	for _, address := range []string{"https://sso.example.com", "http://LocalHost:1", "http://[::1]:1", "http://127.0.0.2"} {
		examine(t, nil, unsent, "KEYCLOAK_URL="+address).has("pass", "safety")
	}
}

func TestFiles(t *testing.T) {
	env, file := envOf(standIn(t)), write(t, "{\n,")
	examine(t, env, "RBAC_FALLBACK_CONFIG_PATH="+file, "RBAC_STATE_DIR="+file, "AUDIT_FILE="+t.TempDir()).
		failsOnly("fallback: line 2", "state: not a directory", "audit.file: is a directory")
	missing := filepath.Join(t.TempDir(), "no", "such")
	examine(t, env, "RBAC_FALLBACK_CONFIG_PATH="+missing, "AUDIT_FILE="+missing).failsOnly("fallback: "+missing, "audit.file: cannot create")
	examine(t, env, "RBAC_STATE_DIR=", "AUDIT_FILE="+file, "RBAC_FALLBACK_CONFIG_PATH="+write(t, `{"version":1,"pdp_unavailable_fallback":{"Rag":{"mode":"realm_role","role":"a"}}}`)).
		failsOnly().has("warn", "fallback: never apply", "state: during an outage").has("pass", "audit.file")
	shared := t.TempDir()
	if err := os.Chmod(shared, 0o777); err != nil {
		t.Fatal(err)
	}
	examine(t, env, "RBAC_STATE_DIR="+shared).failsOnly().has("warn", "state: others may write")
}

func TestIssuerAndKeyFile(t *testing.T) {
	kc := standIn(t)
	const public = "https://sso.example.com/realms/caipe"
	foreign := "RBAC_TOKEN=" + tokenWith(kc, map[string]any{"iss": public})
	examine(t, envOf(kc), foreign, "RBAC_ISSUER="+public).failsOnly("issuer: RBAC_ISSUER")
	examine(t, envOf(kc), foreign).failsOnly("token.issuer: KEYCLOAK_URL=https://sso.example.com")

	env := append(envOf(kc), "RBAC_ISSUER="+kc.Issuer(), "RBAC_JWKS_FILE="+write(t, string(kc.JWKS())), "RBAC_TOKEN="+tokenWith(kc, nil))
	kc.RotateKey()
	examine(t, env).failsOnly().has("warn", "keys: RBAC_JWKS_FILE lacks")
	kc.Down()
	examine(t, env).failsOnly("url").has("pass", "token.signature: RBAC_JWKS_FILE", "token.expiry").has("skip", "token.accepted: url", "clock: url")
}

func TestWhatStandsBeforeKeycloak(t *testing.T) {
	kc := standIn(t)
	for _, c := range []struct {
		path   string
		answer recorded
		want   string
	}{
		{"/", recorded{Status: 302}, "url: redirects"},
		{"/", recorded{Status: 200, Body: "<html>"}, "url: login page"},
		{"/", recorded{Status: 404}, "url: 404"},
		{"/", recorded{Status: 401}, "url: proxy"},
		{"/", recorded{Status: 502}, "url: status 502"},
		{"/token", recorded{Status: 403}, "url: at the token endpoint"},
		{"/certs", recorded{Status: 404}, "keys: status 404"},
		{"/certs", recorded{Status: 200, Body: `{"keys":[]}`}, "keys: no signing key"},
	} {
		address := before(t, kc, func(w http.ResponseWriter, r *http.Request) bool {
			if strings.Contains(r.URL.Path, c.path) {
				c.answer.ServeHTTP(w, r)
			}
			return strings.Contains(r.URL.Path, c.path)
		})
		examine(t, envOf(kc), "KEYCLOAK_URL="+address, "RBAC_TOKEN="+tokenWith(kc, nil)).failsOnly(c.want).has("skip", "token.signature")
	}
	old := before(t, kc, func(w http.ResponseWriter, r *http.Request) bool {
		rest, found := strings.CutPrefix(r.URL.Path, "/auth")
		if r.URL.Path = rest; !found {
			http.NotFound(w, r)
		}
		return !found
	})
	examine(t, envOf(kc), "KEYCLOAK_URL="+old).failsOnly("url: KEYCLOAK_URL=" + old + "/auth")

	secure := httptest.NewTLSServer(http.NotFoundHandler())
	defer secure.Close()
	examine(t, envOf(kc), "KEYCLOAK_URL="+secure.URL).failsOnly("url: RBAC_CA_FILE")
	examine(t, envOf(kc), "KEYCLOAK_URL="+strings.Replace(kc.URL, "http", "https", 1)).failsOnly("url: does not speak HTTPS")
}

func TestClock(t *testing.T) {
	kc, now := standIn(t), time.Now()
	at := func(date []string, claims map[string]any) report {
		address := before(t, kc, func(w http.ResponseWriter, r *http.Request) bool {
			if w.Header()["Date"] = date; r.Header.Get("Authorization") == "" {
				return false
			}
			recorded{Status: 200, Body: `{"result":true}`}.ServeHTTP(w, r)
			return true
		})
		return examine(t, envOf(kc), "KEYCLOAK_URL="+address, "RBAC_TOKEN="+tokenWith(kc, claims))
	}
	at([]string{now.Add(time.Hour).UTC().Format(http.TimeFormat)}, nil).failsOnly("clock: behind")
	at([]string{now.Add(-time.Hour).UTC().Format(http.TimeFormat)}, nil).failsOnly("clock: ahead")
	at(nil, map[string]any{"iat": now.Unix() + 3600}).failsOnly("clock: behind")
	at(nil, map[string]any{"exp": now.Unix() - 3600}).failsOnly("clock: ahead").has("skip", "token.expiry: clock")
	at(nil, map[string]any{"iat": now.Unix() - 200}).failsOnly().has("skip", "clock: no Date header")
	at(nil, nil).failsOnly().has("pass", "clock: token")
}

func TestReportForPeople(t *testing.T) {
	kc := standIn(t)
	token := kc.Token(umaauthztest.User{Name: "bob", Roles: []string{"a\x1b[2J\nFAIL"}})
	cmd := clitest.Command{New: doctorcmd.New, Env: envOf(kc), Stdin: "Bearer " + token + "\r\n"}
	cmd.Run(t, "--token-file", "-").Want(t, app.OK, "WARN  token.permissions", "fix:  give its user", "0 failed, 1 warned").WantNo(t, "\x1b", "\nFAIL", token)
	cmd.Run(t, "--token-file", filepath.Join(t.TempDir(), "none")).Want(t, app.Failed, "FAIL  token.type", "pass  realm")
	cmd.Run(t, "--token-file", "-", "--token", "x").Want(t, app.Usage, "not both")
}

func TestAStrayArgumentIsNotRepeated(t *testing.T) {
	clitest.Command{New: doctorcmd.New}.Run(t, "hunter2").Want(t, app.Usage, "no arguments").WantNo(t, "hunter2")
}
