package integration_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os/exec"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

// keyFile saves the realm's keys as an operator would, and returns the settings that use them.
func keyFile(t *testing.T, realm *testenv.Realm) env {
	t.Helper()
	reply, err := http.Get(realm.Issuer() + "/protocol/openid-connect/certs")
	must(t, err)
	defer reply.Body.Close()
	jwks, err := io.ReadAll(reply.Body)
	must(t, err)
	return env{"RBAC_JWKS_FILE": writeFile(t, "jwks.json", jwks), "RBAC_ISSUER": realm.Issuer()}
}

// checkByCommand asks about admin_ui#view from a new process that has only these variables.
func checkByCommand(t *testing.T, binary, token string, wantExit int, layers ...env) umaauthz.Decision {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), binary, "check", "admin_ui#view", "--json")
	cmd.Env = []string{"RBAC_TOKEN=" + token}
	for name, value := range merged(layers...) {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != wantExit {
		t.Errorf("rbacctl ended with %v, want exit code %d\n%s", err, wantExit, &stderr)
	}
	var d umaauthz.Decision
	must(t, json.Unmarshal(stdout, &d))
	return d
}

// One server serves every case, because it is slow to start.
func TestKeycloakStopped(t *testing.T) {
	t.Parallel()
	server := testenv.PrivateKeycloak(t)
	realm, rbacctl := server.Personas(t), testenv.Rbacctl(t)
	settings, keys, home := merged(realm.Env(), withFallback()), keyFile(t, realm), env{"HOME": t.TempDir()}
	alice, bob := realm.Token(t, testenv.Alice), realm.Token(t, testenv.Bob)
	bad := untrusted(t, realm, server.Personas(t))

	running := serviceWithKeys(t, settings)
	expect(t, viewAdminUI(t, running, alice), granted)
	expect(t, checkByCommand(t, rbacctl, alice, 0, settings, home), granted)

	server.Stop()

	onlyTheListedRolePasses := func(t *testing.T, a *umaauthz.Authorizer) {
		expect(t, viewAdminUI(t, a, alice), byFallback)
		expect(t, viewAdminUI(t, a, bob), unavailable)
		expect(t, a.Require(t.Context(), alice, "rag", "query"), unavailable, "deny_all")
		expect(t, a.Require(t.Context(), alice, "skill", "view"), unavailable)
		for name, token := range bad {
			t.Run(name, func(t *testing.T) { expect(t, viewAdminUI(t, a, token), unavailable) })
		}
	}
	t.Run("a running service", func(t *testing.T) { onlyTheListedRolePasses(t, running) })
	t.Run("a new service with a key file", func(t *testing.T) { onlyTheListedRolePasses(t, service(t, settings, keys)) })
	t.Run("a new service without keys", func(t *testing.T) {
		expect(t, viewAdminUI(t, service(t, settings), alice), unavailable, "RBAC_STATE_DIR", "RBAC_JWKS_FILE", "RBAC_ISSUER")
	})
	t.Run("a new rbacctl process", func(t *testing.T) {
		expect(t, checkByCommand(t, rbacctl, alice, 0, settings, home), byFallback)
		for _, token := range []string{bob, bad["expired"], bad["edited roles"], bad["unsigned"]} {
			expect(t, checkByCommand(t, rbacctl, token, 3, settings, home), unavailable)
		}
	})
	t.Run("rbacctl that never had the keys", func(t *testing.T) {
		expect(t, checkByCommand(t, rbacctl, alice, 3, settings, env{"HOME": t.TempDir()}), unavailable, "RBAC_JWKS_FILE")
	})
}
