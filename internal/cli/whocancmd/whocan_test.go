package whocancmd

import (
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestWhoCan(t *testing.T) {
	run := func(args ...string) clitest.Result {
		return clitest.Command{New: New, Env: []string{"RBAC_REALM_FILE=../../realm/grants/testdata/realm.json"}}.Run(t, args...).WantNo(t, "SECRET", "\x1b")
	}
	run("books#read").Want(t, app.OK, "(4):", "group `/office`, unless the user also has realm role `banned`").WantNo(t, "  cy\n", "  off\n")
	run("books#sign", "--json").Want(t, app.OK, `"users":["ann","cy"],"unknown":{},"roles":["boss"],"groups":[]`, `{"roles":["clerk","signer"]`)
	run("books#file").Want(t, app.OK, "(0):", "  realm role `signer` and group `/office`\n")
	run("lobby").Want(t, app.OK, "no role or group is needed, unless the user also has realm role `banned`")
	run("robot#run").Want(t, app.OK, "(0):", "Cannot tell (5):")
	run("book#read").Want(t, app.Usage, "did you mean `books`?")
}
