package cli_test

import (
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/auditcmd"
	"github.com/umaauthz/rbac/internal/cli/checkcmd"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/lintcmd"
	"github.com/umaauthz/rbac/internal/cli/realmcmd"
	"github.com/umaauthz/rbac/internal/cli/whocancmd"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestNoFormatPrintsHiddenCharactersRaw(t *testing.T) {
	const hidden, escaped = "\u009b\u202e\x7f", `\u009b\u202e\u007f`
	const realm = `{"realm":"r","enabled":true,"users":[{"username":"u@","enabled":true}],"clients":[{"clientId":"api","authorizationServicesEnabled":true,
"authorizationSettings":{"policyEnforcementMode":"PERMISSIVE","resources":[{"name":"doc","scopes":["view"]},{"name":"r@","scopes":["view"]}]}}]}`
	server := umaauthztest.NewServer(t)
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"realm.json": realm, "closed.json": strings.Replace(realm, "PERMISSIVE", "ENFORCING", 1),
		"trail.jsonl": `{"ts":"2026-01-31T09:00:00Z","userId":"u@","resource":"r@","scope":"view","allowed":false,"reason":"x@","k@":1}`,
	} {
		if err := os.WriteFile(name, []byte(strings.ReplaceAll(text, "@", escaped)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for args, command := range map[string]func(*app.App) *cobra.Command{
		"grants --json": realmcmd.New, "grants --csv": realmcmd.New, "grants --html -": realmcmd.New,
		"explain --user u@ doc#view --json": realmcmd.New, "diff closed.json realm.json --json": realmcmd.New,
		"--json": lintcmd.New, "doc#view --json": whocancmd.New, "a@#b c@#d --token x --json": checkcmd.New,
		"--file trail.jsonl --json": auditcmd.New, "--file trail.jsonl --csv": auditcmd.New,
		"summary --file trail.jsonl --json": auditcmd.New, "validate --file trail.jsonl --json": auditcmd.New,
	} {
		env := []string{"RBAC_REALM_FILE=realm.json", "KEYCLOAK_URL=" + server.URL, "KEYCLOAK_RESOURCE_SERVER_ID=api"}
		got := clitest.Command{New: command, Env: env}.Run(t, strings.Fields(strings.ReplaceAll(args, "@", hidden))...)
		if strings.ContainsAny(got.Stdout+got.Stderr, hidden) || !strings.Contains(got.Stdout, `\u202e`) {
			t.Errorf("%s: %.400q %q", args, got.Stdout, got.Stderr)
		}
	}
}
