package checkcmd

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	_ "github.com/umaauthz/rbac/umaauthz/roletable"
)

func TestClaimsAttributesAndKeyScopes(t *testing.T) {
	table := filepath.Join(t.TempDir(), "roles.yaml")
	if err := os.WriteFile(table, []byte("roles: {member: {permissions: [tasks:read], own: [tasks:write]}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := clitest.Command{
		New: New, Stdin: `{"sub": "007", "org": "a=b,c", "realm_access": {"roles": ["member"]}}`,
		Env: []string{"AUTHZ_PROVIDER=roles", "RBAC_ROLES_FILE=" + table, "RBAC_TENANT_CLAIM=org", "RBAC_TOKEN=unused", "RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull},
	}
	run := func(args string) clitest.Result { return cmd.Run(t, strings.Split(args+"|--claims-file|-", "|")...) }
	run("tasks#read").Want(t, app.OK, "as the claims file says, 007")
	run("tasks#delete").Want(t, app.Failed, "RBAC_ROLES_FILE").WantNo(t, "Keycloak")
	run("tasks#write|--attr|owner_id=007|--attr|tenant_id=a=b,c").Want(t, app.OK)
	run("tasks#write|--attr|owner_id=7").Want(t, app.Failed, "own objects")
	run("tasks#read|--attr|tenant_id =acme").Want(t, app.Failed, "across tenants")
	run("tasks#read|--require-tenant").Want(t, app.Failed, "--attr tenant_id=NAME")
	run("tasks#read|--key-scopes|agent:*, tasks:read").Want(t, app.OK)
	for _, scopes := range []string{"", ",", "tasks:write"} {
		run("tasks#read|--key-scopes|"+scopes).Want(t, app.Failed, "no policy can widen a key")
	}
	for _, bad := range []string{"--key-scopes|tasks", "--attr|", "--attr|x", "--attr|=x", "--attr|x=\xff", "--attr|x=1|--attr|x=2", "--token|x"} {
		run("tasks#read|"+bad).Want(t, app.Usage)
	}
	for _, cmd.Stdin = range []string{"", "{}", "null", "[1]", `{"sub": "a", "sub": "b"}`, `{"access_token": "eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJ1MSJ9.c2lnbmF0dXJl"}`} {
		run("tasks#read").Want(t, app.Usage, "--claims-file").WantNo(t, "eyJ")
	}
}
