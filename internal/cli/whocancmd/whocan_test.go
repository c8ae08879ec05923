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
	run("--no-scope", "lobby").Want(t, app.OK, "no role or group is needed")
	run("--no-scope", "books").Want(t, app.Usage, "has scopes")
	run("--no-scope", "books#read").Want(t, app.Usage, "only the names of resources")
	run("robot#run").Want(t, app.OK, "(0):", "Cannot tell (6):")
	run("book#read").Want(t, app.Usage, "did you mean `books`?")
}

func TestWhoCanWithSettingsAlone(t *testing.T) {
	run := func(args ...string) clitest.Result {
		return clitest.Command{New: New, Env: []string{"RBAC_REALM_FILE=../../realm/grants/testdata/settings.json"}}.Run(t, args...)
	}
	run("doc#view").Want(t, app.OK, "  realm role `staff`, unless the user also has realm role `banned`\n", "only what the policies name")
	run("doc#edit").Want(t, app.OK, "  realm role `staff` and group `/office`\n")
	run("doc#sign").Want(t, app.OK, "  group `/office`\n  the name `ann`\n")
	run("doc#sign", "--json").Want(t, app.OK, `"roles":[],"groups":["/office"],"ways":[{"roles":[],"groups":["/office"],"unless":{"roles":[],"groups":[]}}],"otherWays"`)
	run("night").Want(t, app.OK, "none found;", "see `late`")
}
