package lintcmd

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/lint"
)

func TestLint(t *testing.T) {
	ours := filepath.Join(testenv.Root(), "testdata/realm.json")
	write := func(text string) string {
		path := filepath.Join(t.TempDir(), "file.json")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	command := clitest.Command{New: New, Env: []string{"RBAC_FALLBACK_CONFIG_PATH=" + testenv.ExtrasPath()}}
	command.Run(t, "--realm-file", ours).Want(t, app.OK, "errors: 0", "audit_log#delete").WantNo(t, "not checked", "-dev")
	command.Run(t, "--realm-file", ours, "--fallback-config-path", write("{")).Want(t, app.Usage, "file.json")
	command.Run(t, "--realm-file", ours, "--fallback-config-path", "absent.json").Want(t, app.Usage, "absent.json")
	command.Run(t, "--realm-file", ours, "--token-client-id", "admin-cli").Want(t, app.Failed, "role-not-in-token")

	hostile := write(`{"policyEnforcementMode":"ENFORCING","resources":[{"name":"a\u001b[2J"}],"policies":[]}`)
	command.Run(t, "--realm-file", hostile).Want(t, app.Failed, "name-refused", "not checked").WantNo(t, "\x1b")

	typo := write(`{"version":1,"pdp_unavailable_fallback":{"admin_ui":{"mode":"realm_role","role":"admn"}}}`)
	result := command.Run(t, "--realm-file", ours, "--fallback-config-path", typo, "--json").Want(t, app.Failed, `"notChecked":[]`)
	var report lint.Report
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || report.Findings[0].ID != "fallback-unknown-role" {
		t.Errorf("got %s (%v)", result.Stdout, err)
	}
}

func TestAFileThatKeycloakRefuses(t *testing.T) {
	const client = "realm: a\nenabled: true\nclients:\n- clientId: api\n  secret: hunter2\n"
	for _, c := range []struct {
		text string
		code app.Code
		want []string
	}{
		{client + "  authorizationSettings: {}", app.OK, nil},
		{client + "  authorizationSettings: {resorces: []}", app.Failed, []string{"clients[`api`].authorizationSettings.resorces", "write `resources`"}},
		{client + "  authorisationSettings: {}", app.Failed, []string{"write `authorizationSettings`", "does not load"}},
		{client + "users: hunter2", app.Failed, []string{"field users", "must be a list"}},
		{client + "  authorizationSettings: {}\n  secret:hunter2: x", app.Failed, []string{"secret:..."}},
		{client + "  authorizationSettings: {policies: [{name: p, type: Role}]}", app.Failed, []string{"error unknown-policy-type"}},
		{client + "  authorizationSettings: {policies: [{name: p, type: weekday}]}", app.OK, []string{"warning unknown-policy-type"}},
		{client, app.Usage, []string{"no client of the realm is a resource server"}},
		{`{"realm": "a", "x": `, app.Usage, []string{"ends in the middle"}},
	} {
		path := filepath.Join(t.TempDir(), "realm.yaml")
		if err := os.WriteFile(path, []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		clitest.Command{New: New}.Run(t, "--realm-file", path).Want(t, c.code, c.want...).WantNo(t, "hunter2")
	}
}

func TestFindingsFollowTheSettings(t *testing.T) {
	for _, tc := range []struct{ resource, env, want string }{
		{"album", "", "error scope-unconfirmed"},
		{"album", "RBAC_EXACT_SCOPES=true", ""},
		{"album", "RBAC_NAME_RULES=keycloak", "note shared-resource"},
		{"album:1", "", "note shared-resource"},
		{"album:1", "RBAC_EXACT_SCOPES=false", "error scope-unconfirmed"},
		{"Album", "RBAC_EXACT_SCOPES=true", "warning name-refused"},
		{"Album", "RBAC_EXACT_SCOPES=true AUTHZ_PROVIDER=realm", "note name-refused"},
		{"Album", "RBAC_EXACT_SCOPES=true AUTHZ_PROVIDER=realm RBAC_NAME_RULES=contract", "warning name-refused"},
	} {
		path := filepath.Join(t.TempDir(), "realm.json")
		text := `{"policyEnforcementMode":"ENFORCING","resources":[{"name":"` + tc.resource + `","ownerManagedAccess":true,"scopes":["view"]}],"policies":[]}`
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		command := clitest.Command{New: New, Env: strings.Fields(tc.env)}
		result := command.Run(t, "--realm-file", path)
		switch {
		case tc.want == "":
			result.Want(t, app.OK).WantNo(t, "RBAC_EXACT_SCOPES")
		case strings.HasSuffix(tc.want, "name-refused"):
			result.Want(t, app.OK, tc.want)
		case strings.HasPrefix(tc.want, "error"):
			result.Want(t, app.Failed, tc.want, "RBAC_EXACT_SCOPES=true")
		default:
			result.Want(t, app.OK, tc.want, "RBAC_EXACT_SCOPES=true")
		}
		command.Run(t, "--realm-file", path, "--exact-scopes=perhaps").Want(t, app.Usage, "RBAC_EXACT_SCOPES must be true or false")
	}
}
