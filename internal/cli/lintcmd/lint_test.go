package lintcmd

import (
	"encoding/json"
	"os"
	"path/filepath"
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
