package whocancmd

import (
	"os"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestWhoCanOnOpenFGA(t *testing.T) {
	const key = "a-made-up-api-token"
	model, err := os.ReadFile("../../../umaauthz/openfga/testdata/model.json")
	if err != nil {
		t.Fatal(err)
	}
	process := testenv.OpenFGA(t, append(testenv.OpenFGAKey(key), "--listUsers-max-results=3")...)
	store, proxy := openfgatest.Server{URL: process.URL, Token: key}.NewStore(t, "tools", string(model)), testenv.NewProxy(t, process.URL)
	store.Write(t, "user:cy can_use tool:jira", "team:ops#member can_use tool:jira", "user:ann member team:ops", "user:* can_use tool:_",
		"user:a owner tool:jira", "user:b owner tool:jira", "user:c owner tool:jira", "user:d owner tool:jira", "user:ann bill tool:jira own_account")
	run := func(args ...string) clitest.Result {
		env := []string{"AUTHZ_PROVIDER=openfga", "OPENFGA_HTTP=" + proxy.URL, "OPENFGA_STORE_NAME=tools", "OPENFGA_API_TOKEN=" + key}
		return clitest.Command{New: New, Env: env}.Run(t, args...).WantNo(t, key)
	}
	run("tool:jira#can_use").Want(t, app.OK, "(2):\n  ann\n  cy\n").WantNo(t, "cut short", "every user")
	run("tool:wiki#can_use").Want(t, app.OK, "none found")
	run("tool#can_use").Want(t, app.OK, "  * (every user").WantNo(t, "none found")
	run("tool#can_use", "--json").Want(t, app.OK, `{"resource":"tool","scope":"can_use","users":[],"everyone":true,"truncated":false}`)
	run("tool:jira#owner", "--max-results=3").Want(t, app.OK, "(3):", "cut short")
	run("tool:jira#bill").Want(t, app.NoAnswer, "missing context parameters")
	run("tool:jira#bill", "--attr=account=9007199254740992").Want(t, app.OK, "  ann\n")
	run("tool:jira#bill", "--attr=account").Want(t, app.Usage, "NAME=TEXT")
	run("toy:jira#can_use").Want(t, app.Usage, `lacks the type "toy"`)
	run("tool").Want(t, app.Usage, "needs a scope")
	run("tool#can_use", "--openfga-store-name=nowhere").Want(t, app.NoAnswer, "no store named")
	run("books#read", "--realm-file=../../realm/grants/testdata/realm.json").Want(t, app.OK, "Roles and groups")
	run("books#read", "--realm-file=../../realm/grants/testdata/realm.json", "--attr=a=b").Want(t, app.Usage, "not for a realm")
	proxy.Set(t, testenv.Refuse)
	run("tool#can_use").Want(t, app.NoAnswer, "check that OpenFGA is up")
}
