package resourcecmd

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/standin"
	"github.com/umaauthz/rbac/internal/standin/filerealm"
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
	run("create doc:2 --scopes view --owner BOB --type doc --json", app.OK, `{"result":"created","name":"doc:2","user":"BOB","changed":true}`)
	run("create doc:1 --scopes view,edit --owner BOB", app.Failed, "another owner")
	run("share doc:1#view --with BOB --json", app.OK, `{"result":"shared","name":"doc:1","scope":"view","user":"BOB","changed":true}`)
	run("share doc:1#view --with "+testenv.Bob, app.Usage, "no user with that id")
	run("show doc:1", app.OK, "doc:1  ALICE  edit,view\n\n", "doc:1#view  BOB  guest", "doc:1#edit  ALICE  owner")
	run("list --user BOB", app.OK, "doc:1#view  BOB  guest", "doc:2#view  BOB  owner").WantNo(t, "#edit")

	var first pageJSON
	if err := json.Unmarshal([]byte(run("list --limit 1 --json", app.OK, `"name":"doc:1"`).Stdout), &first); err != nil {
		t.Fatal(err)
	}
	run("list --limit 1", app.OK, "--after "+first.Next)
	run("list --limit 1 --json --after "+first.Next, app.OK, `{"objects":[{"name":"doc:2","owner":"BOB","scopes":["view"],"type":"doc"}],"next":""}`)

	run("unshare doc:1#view --with BOB", app.OK, "doc:1#view is no longer shared with BOB")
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
		"list --limit 0":                    "from 1 to 1000",
		"show doc:1 --limit 0":              "from 1 to 1000",
		"list --user=":                      "--user is empty",
		"list":                              "RBAC_SERVICE_CLIENT_SECRET",
		"delete doc:1 --exact-scopes=false": "RBAC_EXACT_SCOPES",
		"creat":                             "create",
	} {
		command.Run(t, strings.Fields(line)...).Want(t, app.Usage, text)
	}
}

// onStandIn serves testdata/shop.json, and returns a function that runs a line. ANN and BOB stand for ids.
func onStandIn(t *testing.T) func(line string) clitest.Result {
	realm, err := filerealm.Load("../../../testdata/shop.json", filerealm.Options{ServiceSecret: secret})
	if err != nil {
		t.Fatal(err)
	}
	server, err := standin.Start(standin.Config{RealmName: realm.Name(), Realm: realm, Addr: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	command := clitest.Command{New: New, Env: []string{
		"KEYCLOAK_URL=" + server.URL(), "KEYCLOAK_REALM=" + realm.Name(), "KEYCLOAK_RESOURCE_SERVER_ID=api", "RBAC_SERVICE_CLIENT_SECRET=" + secret,
	}}
	ann, _ := realm.UserID("ann")
	bob, _ := realm.UserID("bob")
	return func(line string) clitest.Result {
		return command.Run(t, strings.Fields(strings.NewReplacer("ANN", ann, "BOB", bob).Replace(line))...)
	}
}

func TestARunThatChangesNothingSaysSo(t *testing.T) {
	run := onStandIn(t)
	changes := []string{"create doc:1 --scopes view --owner ANN", "share doc:1#view --with BOB", "unshare doc:1#view --with BOB", "delete doc:1"}
	for _, line := range changes {
		run(line).Want(t, app.OK).WantNo(t, "nothing changed")
		run(line).Want(t, app.OK, "nothing changed: ")
	}
	for _, line := range changes {
		run(line+" --json").Want(t, app.OK, `"changed":true`)
		run(line+" --json").Want(t, app.OK, `"changed":false`)
	}
	run(changes[0]).Want(t, app.OK)
	run("unshare doc:1#view --with mistyped").Want(t, app.OK, "nothing changed: doc:1#view was not shared with mistyped")
}

func TestSharingTheRealmsOwnResourceIsAConflict(t *testing.T) {
	run := onStandIn(t)
	run("share order#view --with BOB").Want(t, app.Failed, "one of the realm's own resources")
	run("share report#view --with BOB").Want(t, app.Usage, "bare word")
}

func TestAPageOfGrantsIsSorted(t *testing.T) {
	run := onStandIn(t)
	for _, name := range []string{"doc:2", "doc:1"} {
		run("create "+name+" --scopes a,b,c --owner ANN").Want(t, app.OK)
		run("share "+name+"#a --with BOB").Want(t, app.OK)
	}
	rows := strings.Split(strings.TrimSpace(run("list --scope a").Stdout), "\n")[1:]
	if len(rows) != 4 || !slices.IsSorted(rows) {
		t.Errorf("got %q", rows)
	}
}
