package tokencmd_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/tokencmd"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const password = "pa$$ w&rd+é"

func command(t *testing.T) (clitest.Command, *umaauthztest.Server) {
	t.Helper()
	server := umaauthztest.NewServer(t)
	server.AddUser(umaauthztest.User{Name: "alice", Subject: "u1", Password: password})
	return clitest.Command{New: tokencmd.New, Env: []string{"KEYCLOAK_URL=" + server.URL, "RBAC_CLIENT_ID=rbacctl"}}, server
}

func wantAlice(t *testing.T, token string) {
	t.Helper()
	if c, err := claims.Unverified(token); err != nil || c.String("sub") != "u1" {
		t.Errorf("the token says %+v, %v", c, err)
	}
}

func TestPasswordFileBeatsTheVariable(t *testing.T) {
	cmd, _ := command(t)
	cmd.Env = append(cmd.Env, "RBAC_PASSWORD=wrong-password")
	cmd.Stdin = "\ufeff" + password + "\r\n\r\n"
	wantAlice(t, strings.TrimSuffix(cmd.Run(t, "--user=alice", "--password-file=-").Want(t, app.OK).Stdout, "\n"))
	cmd.Run(t, "--user=alice").Want(t, app.Failed, "password is wrong").WantNo(t, "wrong-password")
}

func TestClientCredentialsAsJSON(t *testing.T) {
	cmd, _ := command(t)
	cmd.Env = append(cmd.Env, "RBAC_CLIENT_SECRET="+password, "RBAC_CLIENT_ID=", "KEYCLOAK_RESOURCE_SERVER_ID=alice")
	var got map[string]any
	if err := json.Unmarshal([]byte(cmd.Run(t, "--json").Want(t, app.OK).Stdout), &got); err != nil {
		t.Fatal(err)
	}
	token, _ := got["access_token"].(string)
	wantAlice(t, token)
	if len(got) != 4 || got["token_type"] != "Bearer" || got["expires_in"] == nil || got["scope"] == nil {
		t.Errorf("got %v", got)
	}
}

func TestFailures(t *testing.T) {
	cmd, server := command(t)
	cmd.Stdin = password + " \n"
	login := "--user=alice --password-file=-"
	for _, c := range []struct {
		args string
		code app.Code
		want string
	}{
		{"--user=alice", app.Usage, "set RBAC_PASSWORD or use --password-file"},
		{"", app.Usage, "a person logs in with --user"},
		{"--user=", app.Usage, "needs a name"},
		{"--user=alice --password=x", app.Usage, "unknown flag"},
		{login + " --client-secret-file=-", app.Usage, "cannot both read standard input"},
		{login + " --keycloak-url=", app.Usage, "KEYCLOAK_URL"},
		{login, app.Failed, "ends with white space"},
		{"--client-id=alice --client-secret-file=-", app.Failed, "its secret is wrong"},
		{login + " --realm=nope", app.NoAnswer, "check KEYCLOAK_REALM"},
	} {
		cmd.Run(t, strings.Fields(c.args)...).Want(t, c.code, c.want).WantNo(t, password)
	}
	server.Down()
	cmd.Run(t, strings.Fields(login)...).Want(t, app.NoAnswer, "KEYCLOAK_URL")
	cmd.Stdin = "alice\n" + password
	cmd.Run(t, strings.Fields(login)...).Want(t, app.Usage, "found 2 lines")
}
