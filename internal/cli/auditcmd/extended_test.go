package auditcmd

import (
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

const trace = "4bf92f3577b34da6a3ce929d0e0e4736"

func writeExtended(t *testing.T, sink audit.Sink) {
	t.Helper()
	q := audit.NewQueue(audit.Options{}, sink)
	for i, e := range []audit.Event{
		{RequestID: "a"},
		{RequestID: "b", ClientID: "agent", Tenant: "acme", ObjectTenant: "beta", TraceID: trace},
		{RequestID: "c", ClientID: "=1+1\x1b[2J", Tenant: `{"$ne":""}`},
	} {
		e.Resource, e.Scope, e.Time = "rag", "query", time.Now().Add(-time.Duration(i)*time.Second)
		q.Add(e)
	}
	if err := q.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestExtendedFile(t *testing.T) {
	var text strings.Builder
	writeExtended(t, audit.NewWriterSink(&text, ""))
	testExtended(t, onText(text.String()))
}

func TestExtendedMongo(t *testing.T) {
	db := testenv.Mongo(t)
	sink, err := mongoaudit.New(mongoaudit.Config{URI: db.URI, Database: db.Database})
	if err != nil {
		t.Fatal(err)
	}
	writeExtended(t, sink)
	testExtended(t, clitest.Command{New: New, Env: []string{"MONGODB_URI=" + db.URI, "MONGODB_DATABASE=" + db.Database}})
}

func testExtended(t *testing.T, c clitest.Command) {
	for args, want := range map[string]string{
		"": "abc", "--client agent": "b", "--client .*": "", "--tenant acme": "b", "--tenant beta": "", `--tenant {"$ne":""}`: "c",
		"--object-tenant beta": "b", "--trace-id " + strings.ToUpper(trace): "b", "--trace-id 00-" + trace + "-00f067aa0ba902b7-01": "b",
	} {
		got := ""
		for line := range strings.Lines(c.Run(t, strings.Fields("--json "+args)...).Want(t, app.OK).Stdout) {
			_, id, _ := strings.Cut(line, `"requestId":"`)
			got += id[:1]
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", args, got, want)
		}
	}
	c.Run(t).Want(t, app.OK, "CLIENT", "acme -> beta", trace).WantNo(t, "\x1b")
	c.Run(t, "--request-id", "a").Want(t, app.OK, "REQUEST\n")
	c.Run(t, "--csv").Want(t, app.OK, ",_id,clientId,tenant,objectTenant,traceId\n", ",agent,acme,beta,"+trace, ",'=1+1").WantNo(t, "\x1b")
	c.Run(t, "summary", "--client", "agent", "--json").Want(t, app.OK, `{"events":1,`, `"topDeniedClients":[{"client":"agent","count":1}]`)
	c.Run(t, "summary").Want(t, app.OK, "Most denied clients\n", "1  agent\n").WantNo(t, "\x1b")
	c.Run(t, "summary", "--request-id", "a", "--json").Want(t, app.OK).WantNo(t, "topDeniedClients")
	c.Run(t, "validate").Want(t, app.OK, "Checked 3")
	for _, flag := range []string{"--client", "--tenant", "--object-tenant", "--trace-id"} {
		c.Run(t, flag, strings.Repeat("1", 32)).Want(t, app.OK, "No events match", "RBAC_AUDIT_EXTENDED=true have a field for "+flag+".")
	}
	c.Run(t, "--user", "nobody").Want(t, app.OK, "No events match").WantNo(t, "RBAC_AUDIT_EXTENDED")
	c.Run(t, "--client", "agent").Want(t, app.OK).WantNo(t, "RBAC_AUDIT_EXTENDED")
	c.Run(t, "--limit", "1").Want(t, app.OK, "This is the newest event in")
	c.Run(t, "--trace-id", trace[:8]).Want(t, app.Usage, "32 hex digits")
}
