package matrixcmd

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	_ "github.com/umaauthz/rbac/umaauthz/roletable"
)

func TestAgainst(t *testing.T) {
	_, cmd := standIn(t)
	cmd.Env = append(cmd.Env, "RBAC_ROLES_FILE="+write(t, "roles: {admin: {permissions: [rag:query, rag:admin]}}"))
	same := file(t, row("a", "GET /a", "rag#query", "ann: "+deny+", bob: {status: 404}"))
	cmd.Run(t, "run", same, "--against", "Roles").Want(t, app.OK, "keycloak-vs-roles: 2 agreed, 0 differed")
	cmd.Run(t, "run", file(t, row("a", "GET /a", "rag#query", annOnly)), "--provider", "roles").Want(t, app.OK, "roles: 2 passed")

	differs, xml := file(t, row("a", "GET /a", "rag#query", annOnly), row("b", "GET /b", "rag#admin", "bob: "+deny)), write(t, "")
	const difference = "keycloak says DENY_NO_CAPABILITY, roles says OK"
	for _, override := range []string{"--verbose=false", "--require-tenant", "--bootstrap-admin-emails=ann@example.com", "--shadow-provider=roles"} {
		cmd.Run(t, "run", differs, "--against", "roles", "--junit", xml, override).Want(t, app.Failed, "b: rag#admin", difference, "3 agreed, 1 differed")
	}
	wantInFile(t, xml, difference, `failures="1"`)
	cmd.Run(t, "run", differs, "--provider", "roles", "--against", "keycloak", "--json").Want(t, app.Failed, `"provider"`, `"against"`, "roles-vs-keycloak")

	for _, bad := range [][]string{{"keycloak"}, {""}, {"nothing"}, {"roles", "--audit"}, {"roles", "--roles-file", os.DevNull}} {
		cmd.Run(t, append([]string{"run", same, "--against"}, bad...)...).Want(t, app.Usage, "--against")
	}
}

func TestNoAnswerIsNoAgreement(t *testing.T) {
	_, cmd := standIn(t)
	cmd.Env = append(cmd.Env, "RBAC_ROLES_FILE="+write(t, "roles: {other: {}}"))
	path := file(t, row("a", "GET /a", "rag#admin", "ann: "+deny))
	cmd.Run(t, "run", path, "--against", "roles").Want(t, app.OK, "1 agreed")
	cmd.Run(t, "run", path, "--against", "roles", "--resource-server-id", "wrong").Want(t, app.NoAnswer, "0 agreed", "NO ANSWER")
	cmd.Env = append(cmd.Env, "RBAC_TOKEN_ANN=junk")
	cmd.Run(t, "run", path, "--against", "roles").Want(t, app.NoAnswer, "0 agreed")
}

func TestLintFollowsTheEnginesSettings(t *testing.T) {
	_, cmd := standIn(t)
	path := file(t, row("a", "GET /a", "Agent:default/my-agent#tool.execute", annOnly))
	const refused = "Agent:default/my-agent"
	plain := cmd.Run(t, "lint", path)
	if wide := cmd.Run(t, "lint", path, "--provider", "roles").Want(t, app.OK).WantNo(t, refused); wide.Stdout == plain.Stdout {
		t.Errorf("the name rules are the same with another engine: %s", wide.Stdout)
	}
	cmd.Env = append(cmd.Env, "RBAC_REALM_FILE="+filepath.Join(testenv.Root(), "testdata", "realm.json"))
	cmd.Run(t, "lint", path, "--provider", "roles").Want(t, app.Failed, "1 missing pair")
}

func TestRunsWithAServicesSyncSettings(t *testing.T) {
	server, cmd := standIn(t)
	cfg := server.Config()
	cmd.Env = append(cmd.Env, "RBAC_ROLES_FILE="+write(t, "roles: {admin: {permissions: [rag:query]}}"), "RBAC_SYNC=local")
	path := file(t, row("a", "GET /a", "rag#query", annOnly))
	cmd.Run(t, "run", path, "--against", "roles").Want(t, app.OK, "2 agreed")
	cmd.Env = append(cmd.Env, "RBAC_SERVICE_CLIENT_ID="+cfg.ServiceClientID, "RBAC_SERVICE_CLIENT_SECRET="+cfg.ServiceClientSecret)
	cmd.Run(t, "run", path).Want(t, app.OK, "keycloak: 2 passed")
	cmd.Run(t, "run", path, "--provider", "roles").Want(t, app.OK, "roles: 2 passed")
}
