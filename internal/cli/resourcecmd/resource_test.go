package resourcecmd

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const secret = "caipe-platform-dev-secret"

func TestCommandsOnKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	command := clitest.Command{New: New, Env: []string{"RBAC_SERVICE_CLIENT_SECRET=" + secret}}
	for name, value := range realm.Env() {
		command.Env = append(command.Env, name+"="+value)
	}
	ids := strings.NewReplacer("ALICE", realm.UserID(t, testenv.Alice), "BOB", realm.UserID(t, testenv.Bob))
	run := func(line string, code app.Code, texts ...string) clitest.Result {
		t.Helper()
		for i, text := range texts {
			texts[i] = ids.Replace(text)
		}
		return command.Run(t, strings.Fields(ids.Replace(line))...).Want(t, code, texts...).WantNo(t, secret)
	}

	run("list --json", app.OK, `{"objects":[],"next":""}`)
	run("create doc:1 --scopes view,edit --owner ALICE --by carol", app.OK, "doc:1 belongs to ALICE", "object created", "by=carol")
	run("create doc:2 --scopes view --owner BOB --type doc --json", app.OK, `{"result":"created","name":"doc:2","user":"BOB"}`)
	run("create doc:1 --scopes view,edit --owner BOB", app.Failed, "another owner")
	run("share doc:1#view --with BOB --json", app.OK, `{"result":"shared","name":"doc:1","scope":"view","user":"BOB"}`)
	run("share doc:1#view --with "+testenv.Bob, app.Usage, "no user with that id")
	run("show doc:1", app.OK, "doc:1  ALICE  edit,view\n\n", "doc:1#view  BOB  guest", "doc:1#edit  ALICE  owner")
	run("list --user BOB", app.OK, "doc:1#view  BOB  guest", "doc:2#view  BOB  owner").WantNo(t, "#edit")

	var first pageJSON
	if err := json.Unmarshal([]byte(run("list --limit 1 --json", app.OK, `"name":"doc:1"`).Stdout), &first); err != nil {
		t.Fatal(err)
	}
	run("list --limit 1", app.OK, "--after "+first.Next)
	run("list --limit 1 --json --after "+first.Next, app.OK, `{"objects":[{"name":"doc:2","owner":"BOB","scopes":["view"],"type":"doc"}],"next":""}`)

	run("unshare doc:1#view --with BOB", app.OK, "doc:1#view is not shared with BOB")
	run("show doc:1 --json", app.OK, `{"object":{"name":"doc:1"`, `"grants":[{`).WantNo(t, ids.Replace("BOB"))
	run("delete doc:1", app.OK, "object deleted")
	run("show doc:1", app.Failed, "no such object")
	run("delete admin_ui", app.Failed, "no object")
	run("list --realm=nowhere", app.NoAnswer, "KEYCLOAK_REALM")
}

func TestUsage(t *testing.T) {
	command := clitest.Command{New: New, Env: []string{"KEYCLOAK_URL=https://sso.example.com", "KEYCLOAK_RESOURCE_SERVER_ID=api"}}
	for line, text := range map[string]string{
		"create":                            "give one name",
		"create doc:1 --owner u":            "--scopes",
		"share doc:1 --with u":              "NAME#SCOPE",
		"unshare doc:1#view":                "--with",
		"share doc:1#a --with u --with v":   "--with",
		"list --user=":                      "--user is empty",
		"list":                              "RBAC_SERVICE_CLIENT_SECRET",
		"delete doc:1 --exact-scopes=false": "RBAC_EXACT_SCOPES",
		"creat":                             "create",
	} {
		command.Run(t, strings.Fields(line)...).Want(t, app.Usage, text)
	}
}
