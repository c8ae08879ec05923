package permissionscmd_test

import (
	"fmt"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	_ "github.com/umaauthz/rbac/umaauthz/openfga"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestListingOnOpenFGA(t *testing.T) {
	cmd, issuer := asAlice(t)
	store := openfgatest.Server{URL: testenv.OpenFGA(t).URL}.Personas(t, "personas", nil)
	cmd.Env = append(cmd.Env, "RBAC_TOKEN="+issuer.Token(umaauthztest.User{Name: "frank", Subject: testenv.Frank}))
	for name, value := range store.Env() {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	wantStdout(t, cmd.Run(t).Want(t, app.OK).WantNo(t, "cut the list"), "argocd_mcp#read\nrole:automation#assignee\n")

	tuples := make([]string, 1001) // one more than the server lists
	for i := range tuples {
		tuples[i] = fmt.Sprintf("user:%s view skill:%d", testenv.Frank, i)
	}
	store.Write(t, tuples...)
	cmd.Run(t).Want(t, app.OK, "argocd_mcp#read\n", "cut the list short")
	cmd.Run(t, "--json").Want(t, app.OK, `"truncated":true`)
}
