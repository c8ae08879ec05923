package doctorcmd

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/testenv"
	_ "github.com/umaauthz/rbac/umaauthz/openfga"
	_ "github.com/umaauthz/rbac/umaauthz/roletable"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestAnotherEngine(t *testing.T) {
	server := umaauthztest.NewServer(t)
	cmd := clitest.Command{New: New, Env: []string{
		"AUTHZ_PROVIDER=roles", "RBAC_ROLES_FILE=" + filepath.Join(testenv.Root(), "testdata", "policies", "roles.yaml"), "RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull,
	}}
	cmd.Run(t).Want(t, app.OK, "roles has loaded its file", "KEYCLOAK_URL is not set")
	cmd.Run(t, "--roles-file=").Want(t, app.Failed, "RBAC_ROLES_FILE is not set", "1 failed").WantNo(t, "has loaded")

	cmd.Env = append(cmd.Env, "KEYCLOAK_URL="+server.URL, "RBAC_TOKEN="+server.Token(umaauthztest.User{Name: "ann", Roles: []string{"admin"}}))
	cmd.Run(t).Want(t, app.OK, "the token is trusted").WantNo(t, "KEYCLOAK_RESOURCE_SERVER_ID", "authorization services")
	cmd.Run(t, "--audience", "other").Want(t, app.Failed, "FAIL  token.accepted", "1 failed")
	cmd.Run(t, "--roles-claim", "teams").Want(t, app.OK, "no role in teams")

	down := testenv.NewProxy(t, server.URL)
	down.Set(t, testenv.Refuse)
	cmd.Run(t, "--shadow-provider", "openfga", "--openfga-http", down.URL, "--openfga-store-name", "x").Want(t, app.Failed, "FAIL  shadow", "OPENFGA_HTTP", "1 failed")
}
