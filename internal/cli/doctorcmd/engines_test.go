package doctorcmd

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	_ "github.com/umaauthz/rbac/umaauthz/opa"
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
	cmd.Run(t, "--audience", "other").Want(t, app.Failed, "FAIL  token.accepted", "Included Custom Audience", "1 failed")
	cmd.Run(t, "--roles-claim", "teams").Want(t, app.OK, "no role in teams")

	down := testenv.NewProxy(t, server.URL)
	down.Set(t, testenv.Refuse)
	cmd.Run(t, "--shadow-provider", "openfga", "--openfga-http", down.URL, "--openfga-store-name", "x").Want(t, app.Failed, "FAIL  shadow", "OPENFGA_HTTP", "1 failed")
}

func TestRealEngines(t *testing.T) {
	opa := testenv.OPA(t, filepath.Join(testenv.Root(), "testdata", "policies", "opa", "authz.rego")).URL
	cmd := clitest.Command{New: New, Env: []string{"RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull}}
	cmd.Run(t, "--provider=opa", "--external-authz-endpoint="+opa+"/v1/data/authz/decision").Want(t, app.OK, "opa answers")
	cmd.Run(t, "--provider=opa", "--external-authz-endpoint="+opa+"/v1/data/authz/typo").Want(t, app.Failed, "FAIL  engine", "authz/typo")

	fga := openfgatest.Server{URL: testenv.OpenFGA(t).URL}
	fga.Personas(t, "personas", nil)
	cmd.Env = append(cmd.Env, "AUTHZ_PROVIDER=openfga", "OPENFGA_HTTP="+fga.URL)
	cmd.Run(t, "--openfga-store-name=personas").Want(t, app.OK, "openfga answers")
	cmd.Run(t, "--openfga-store-name=typo").Want(t, app.Failed, "FAIL  engine", "typo")
	cmd.Run(t, "--openfga-store-id=01ARZ3NDEKTSV4RRFFQ69G5FAV").Want(t, app.Failed, "FAIL  engine")
}
