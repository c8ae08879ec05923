package permissionscmd_test

import (
	"os"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/permissionscmd"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func asAlice(t *testing.T) (clitest.Command, *umaauthztest.Server) {
	t.Helper()
	server := umaauthztest.NewServer(t)
	server.Define("admin_ui#admin")
	return clitest.Command{New: permissionscmd.New, Env: []string{
		"KEYCLOAK_URL=" + server.URL,
		"KEYCLOAK_RESOURCE_SERVER_ID=" + server.ResourceServerID,
		"RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull,
		"RBAC_TOKEN=" + server.Token(umaauthztest.User{Name: "alice"}),
	}}, server
}

func wantStdout(t *testing.T, got clitest.Result, want string) {
	t.Helper()
	if got.Stdout != want {
		t.Errorf("got %q, want %q", got.Stdout, want)
	}
}

func TestListing(t *testing.T) {
	cmd, server := asAlice(t)
	wantStdout(t, cmd.Run(t).Want(t, app.OK, "Nothing is granted"), "")
	wantStdout(t, cmd.Run(t, "--json").Want(t, app.OK), `{"permissions":[],"uncheckable":[],"truncated":false}`+"\n")

	server.Grant("alice", "rag#kb.query", "admin_ui#view")
	wantStdout(t, cmd.Run(t).Want(t, app.OK, "rag#kb.query (set RBAC_NAME_RULES=keycloak)"), "admin_ui#view\n")
	wantStdout(t, cmd.Run(t, "--name-rules=keycloak").Want(t, app.OK).WantNo(t, "Also"), "admin_ui#view\nrag#kb.query\n")
	wantStdout(t, cmd.Run(t, "--json").Want(t, app.OK),
		`{"permissions":[{"resource":"admin_ui","scope":"view"}],"uncheckable":[{"resource":"rag","scope":"kb.query"}],"truncated":false}`+"\n")
}

func TestNamesThatNoRuleTakes(t *testing.T) {
	cmd, server := asAlice(t)
	server.Reply(200, `[{"rsid":"1","rsname":"portal"},{"rsid":"2","rsname":"a\u001b[2J\nb","scopes":["view"]}]`)
	wantStdout(t, cmd.Run(t).Want(t, app.OK, "portal (granted without a scope; ask with 'rbacctl check --no-scope')", `a\x1b[2J\nb#view`).WantNo(t, "\x1b", "=keycloak"), "")
}

func TestFailuresListNothing(t *testing.T) {
	cmd, server := asAlice(t)
	cmd.Run(t, "rag#query").Want(t, app.Usage, "no arguments")
	token := server.Token(umaauthztest.User{Name: "alice"})
	server.Logout(token)
	wantStdout(t, cmd.Run(t, "--json", "--token", token).Want(t, app.Failed, "invalid token", "rbacctl token").WantNo(t, "eyJ"), "")
	server.Down()
	wantStdout(t, cmd.Run(t, "--json").Want(t, app.NoAnswer, "KEYCLOAK_URL"), "")
}
