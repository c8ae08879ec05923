package auditcmd

import (
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func samplePath() string { return filepath.Join(testenv.Root(), "testdata", "trail.jsonl") }

func onFile() clitest.Command {
	return clitest.Command{New: New, Env: []string{"AUDIT_FILE=" + samplePath()}}
}

func onText(text string) clitest.Command {
	return clitest.Command{New: New, Env: []string{"AUDIT_FILE=-"}, Stdin: text}
}

func onMongo(t *testing.T, db *testenv.MongoDB) clitest.Command {
	t.Helper()
	text, err := os.ReadFile(samplePath())
	if err != nil {
		t.Fatal(err)
	}
	collection := db.Connect(t).Collection("authz_decisions")
	for line := range strings.Lines(string(text)) {
		var doc bson.D
		if err := bson.UnmarshalExtJSON([]byte(strings.TrimPrefix(line, "AUDIT ")), false, &doc); err != nil {
			t.Fatal(err)
		}
		if _, err := collection.InsertOne(t.Context(), doc); err != nil {
			t.Fatal(err)
		}
	}
	return clitest.Command{New: New, Env: []string{"MONGODB_URI=" + db.URI, "MONGODB_DATABASE=" + db.Database, "AUDIT_FILE=unused"}}
}

func TestFile(t *testing.T)  { testSample(t, onFile()) }
func TestMongo(t *testing.T) { testSample(t, onMongo(t, testenv.Mongo(t))) }

func testSample(t *testing.T, c clitest.Command) {
	for args, want := range map[string]string{ // the events' hours
		"":                                      "10 09 07 09",
		"--limit 2":                             "10 09",
		"--user BOB@example.com":                "09 07",
		"--user u-alice":                        "10 09",
		"rag#query":                             "10",
		"--resource admin_ui --outcome allow":   "09",
		"--reason ok_role_fallback":             "10",
		"--service ui":                          "07",
		"--request-id r-2":                      "07",
		"--since 2026-01-31 --until 2026-01-31": "09 07",
		"--until 2026-01-31T09:00:00Z":          "07 09",
		"--user nobody":                         "",
	} {
		var hours []string
		for line := range strings.Lines(c.Run(t, strings.Fields("--json "+args)...).Want(t, app.OK).Stdout) {
			_, ts, _ := strings.Cut(line, `"ts":"`)
			hours = append(hours, ts[11:13])
		}
		if got := strings.Join(hours, " "); got != want {
			t.Errorf("%s: got %q, want %q", args, got, want)
		}
	}
	c.Run(t, "--limit", "3", "--csv").Want(t, app.OK, "newest 3 events", "There are more")
	c.Run(t, "--limit", "4").Want(t, app.OK, "TIME (UTC)", "4 events").WantNo(t, "newest")
	c.Run(t, "validate", "--json").Want(t, app.OK, `{"findings":[],"checked":4,"invalid":0,"passed":true}`)
	c.Run(t, "summary", "--json").Want(t, app.OK, `{"events":4,"allowed":2,"denied":2,"unreadable":0,"first":"2026-01-30T09:00:00Z","last":"2026-02-01T10:00:00Z"`,
		`"topDenials":[{"resource":"admin_ui","scope":"view","reason":"DENY_NO_CAPABILITY","count":2}]`, `"requestId":"r-3"`)
}

func TestUsage(t *testing.T) {
	for args, want := range map[string]string{
		"--user=": "--user is empty", "--file=": "--file is empty", "totals": "RESOURCE#SCOPE", "rag#": "RESOURCE#SCOPE",
		"--outcome maybe": "allowed or denied", "--since 01/02/2026": "2026-01-31", "--since 1h --until 2h": "earlier",
		"--limit -1": "0 for all", "--json --csv": "not both", "--file absent": "absent", "--audit-file=": "no trail",
		"--user a --user b": "twice", "a#b --scope c": "not both", "summary --top 0": "--top",
	} {
		onFile().Run(t, strings.Fields(args)...).Want(t, app.Usage, want)
	}
}

func TestNamesStayText(t *testing.T) {
	c := onText(`{"userId":"=1+1","resource":"a\u001b[2J\nb\tc","allowed":false,"reason":"\u202e","ts":"2026-01-31T09:00:00Z"}`)
	for _, args := range []string{"", "--json", "--csv", "summary"} {
		c.Run(t, strings.Fields(args)...).Want(t, app.OK, `[2J\nb\tc`).WantNo(t, "\x1b", "\u202e")
	}
	c.Run(t, "--csv").Want(t, app.OK, ",'=1+1,")
}

func TestBadDocuments(t *testing.T) {
	c := onText(`{"ts":"2026-01-31T09:00:00Z","subject_hash":"sha256:ab","capability":"rag#kb.query","outcome":"deny","reason_code":"DENY_TENANT"}
{"userId":"u","resource":"a","scope":"b","allowed":true,"reason":"OK","source":"go","service":"s","ts":{}}
` + strings.Repeat("{torn\n", 12))
	c.Run(t).Want(t, app.OK, "DENIED   sha256:ab  rag#kb.query  DENY_TENANT", "cannot read line 2: ts", "13 lines could not be read")
	c.Run(t, "summary", "--json").Want(t, app.OK, `"unreadable":13`)
	c.Run(t, "validate").Want(t, app.Failed, "line 1: ", "line 2: ts", "line 14: is broken JSON", "14 invalid")
	if out := c.Run(t, "validate", "--json").Want(t, app.Failed, `"passed":false`).Stdout; !json.Valid([]byte(out)) {
		t.Errorf("not JSON: %s", out)
	}
	onText("\n").Run(t, "validate").Want(t, app.Failed, "nothing was checked")
	onText("a,b\n").Run(t).Want(t, app.Usage, "not an audit trail")
}

func TestMongoFaults(t *testing.T) {
	db := testenv.Mongo(t)
	c := onMongo(t, db)
	c.Run(t, "--mongodb-db", "absent").Want(t, app.Usage, `no database "absent"`)
	c.Run(t, "validate", "--audit-collection", "absent").Want(t, app.Usage, `no collection "absent"`, "authz_decisions")
	if _, err := db.Connect(t).Collection("authz_decisions").InsertOne(t.Context(), bson.M{"_id": "odd", "allowed": 1}); err != nil {
		t.Fatal(err)
	}
	c.Run(t, "--limit", "1").Want(t, app.OK, "cannot read _id odd", "1 document could not")
	c.Run(t, "validate").Want(t, app.Failed, "_id odd: allowed: expected boolean", "5 documents")

	const password = "s3cret-word"
	proxy := testenv.NewProxy(t, db.URI)
	uri := (&url.URL{Scheme: "mongodb", User: url.UserPassword("nobody", password), Host: proxy.Addr, Path: "/", RawQuery: "directConnection=true"}).String()
	c.Run(t, "--mongodb-uri", uri).Want(t, app.Usage, "refused").WantNo(t, password)
	for _, mode := range []testenv.Mode{testenv.Refuse, testenv.Hang} {
		proxy.Set(t, mode)
		c.Run(t, "--mongodb-uri", uri+"&serverSelectionTimeoutMS=200").Want(t, app.NoAnswer, "did not answer").WantNo(t, password)
	}
}

func TestAccountNeedsOnlyFind(t *testing.T) {
	server := testenv.PrivateMongo(t, testenv.WithAuth)
	c := onMongo(t, server.MongoDB)
	c.Run(t, "--resource", "rag", "--user", "u-alice", "--mongodb-uri", server.AddUser(t, "find")).Want(t, app.OK, "1 event in")
	c.Run(t, "--mongodb-uri", server.AddUser(t, "insert")).Want(t, app.Usage, "grant the find action")
}

func TestCounterKeepsTheFrequent(t *testing.T) {
	var c counter
	for i := range mostKeys + 10 {
		c.add(key{User: strconv.Itoa(i)})
	}
	for range 5 {
		c.add(key{User: "late"})
	}
	if top := c.top(1)[0]; !c.thinned || len(c.counts) > mostKeys || top.User != "late" || top.Count != 5 {
		t.Errorf("got %+v of %d keys", top, len(c.counts))
	}
}
