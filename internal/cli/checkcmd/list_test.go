package checkcmd_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
)

func TestSeveralPairs(t *testing.T) {
	cmd, server := asAlice(t)
	server.Grant("alice", "rag#query")
	const want = "ALLOWED admin_ui#view  OK (source: keycloak)\nALLOWED rag#query  OK (source: keycloak)\n" +
		"2 of 2 allowed\n  who:    alice@example.com (sub u1)\n"
	if got := cmd.Run(t, "admin_ui#view", "rag#query").Want(t, app.OK); got.Stdout != want || len(server.Requests()) != 1 {
		t.Errorf("got %+v after %d requests", got, len(server.Requests()))
	}
	got := cmd.Run(t, "a\x1b#b", "admin_ui#admin", "rag#query", "rag#nope", "--audit-stdout-enabled", "--route=/menu").
		Want(t, app.Failed, "DENIED admin_ui#admin", "1 of 4 allowed", "who:    alice@").WantNo(t, "\x1b")
	if strings.Count(got.Stderr, `"/menu"`) != 4 || strings.Count(got.Stdout, "next:") != 2 {
		t.Errorf("want four events and two next steps: %+v", got)
	}
	cmd.Run(t, "admin_ui#view", "rag#query", "rag").Want(t, app.Usage, "each of several")
	cmd.Run(t, "admin_ui#view", "rag#query", "--resource=a", "--scope=b").Want(t, app.Usage, "give both --resource and --scope")
}

func TestSeveralPairsAsJSON(t *testing.T) {
	cmd, _ := asAlice(t)
	var got []map[string]any
	if err := json.Unmarshal([]byte(cmd.Run(t, "admin_ui#admin", "admin_ui#view", "--json").Want(t, app.Failed).Stdout), &got); err != nil {
		t.Fatal(err)
	}
	if len(got) != 2 || len(got[1]) != 6 || got[0]["allowed"] != false || got[0]["scope"] != "admin" ||
		got[1]["allowed"] != true || got[1]["resource"] != "admin_ui" {
		t.Errorf("got %v", got)
	}
}

func TestADenialBeatsNoAnswer(t *testing.T) {
	cmd, server := asAlice(t)
	server.Down()
	cmd.Run(t, "admin_ui#view", "rag#query").Want(t, app.NoAnswer, "0 of 2 allowed")
	cmd.Run(t, "admin_ui#view", "rag#a,b").Want(t, app.Failed, "(no answer)")
	cmd.Run(t, "rag#a,b", "admin_ui#view").Want(t, app.Failed, "(no answer)")
}
