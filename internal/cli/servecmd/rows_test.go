package servecmd

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/routescmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// In this realm, ann may enter the lobby, view pages, and view the orders of the region "north".
const rowsRealm = `{"realm": "rows", "enabled": true,
"users": [{"username": "ann", "enabled": true, "email": "ann@example.com", "firstName": "A", "lastName": "A",
	"credentials": [{"type": "password", "value": "pw"}]}],
"clients": [{"clientId": "api", "secret": "secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true,
	"authorizationServicesEnabled": true, "authorizationSettings": {
	"resources": [
		{"name": "lobby", "uris": ["/lobby"]},
		{"name": "vault", "uris": ["/pages/vault/*"]},
		{"name": "page", "uri": "/pages/*", "scopes": [{"name": "view"}]},
		{"name": "diary", "uris": ["/pages/diary"], "owner": {"name": "ann"}},
		{"name": "order", "scopes": [{"name": "view"}]}],
	"policies": [
		{"name": "is ann", "type": "user", "config": {"users": "[\"ann\"]"}},
		{"name": "north", "type": "regex", "config": {"targetClaim": "region", "pattern": "north", "targetContextAttributes": "true"}},
		{"name": "enter", "type": "resource", "config": {"applyPolicies": "[\"is ann\"]", "resources": "[\"lobby\",\"page\"]"}},
		{"name": "orders", "type": "resource", "config": {"applyPolicies": "[\"north\"]", "resources": "[\"order\"]"}}]}}]}`

func TestImportedAndAddedRowsOnKeycloak(t *testing.T) {
	server := testenv.Keycloak(t)
	realm := server.ImportRealm(t, rowsRealm)
	env := []string{"RBAC_SERVICE_CLIENT_SECRET=secret", "RBAC_PUSH_ATTRIBUTES=true", "RBAC_TIMEOUT_SECONDS=60"}
	for name, value := range realm.Env() {
		env = append(env, name+"="+value)
	}
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, []byte(rowsRealm), 0o600))
	table := clitest.Command{New: routescmd.New}.Run(t, "import", "--realm-file", file).Stdout
	for _, extra := range []string{"", "RBAC_ADMIN_TOKEN=" + server.AdminToken(t)} {
		if got := (clitest.Command{New: routescmd.New, Env: append(env, extra)}).Run(t, "import"); got.Stdout != table {
			t.Errorf("the server gives %+v, and the file %s", got, table)
		}
	}

	must(t, os.WriteFile(file, []byte(table+`
  - {path: "/orders/{region}", resource: order, scope: view, attributes: {region: "{region}"}}
  - {path: "/rooms/{name}", resource: "{name}", no_scope: true}`), 0o600))
	s, ann := start(t, env, "--routes", file), bearer(realm.Token(t, "ann"))
	for path, status := range map[string]int{
		"/lobby": 200, "/pages": 200, "/pages/7": 200, "/pages/vault/1": 403, "/pages/diary": 403,
		"/orders/north": 200, "/orders/south": 403, "/rooms/lobby": 200, "/rooms/page": 403, "/rooms/page%23view": 403,
	} {
		s.nginx(t, "GET "+path, ann).want(t, status)
	}
	s.check(t, `{"resource":"lobby","no_scope":true}`, ann).want(t, 200)
	s.check(t, `{"resource":"lobby","scope":"#none"}`, ann).want(t, 403)
}
