package matrixcmd

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	allow   = "{status: 200}"
	deny    = "{status: 403, reason: DENY_NO_CAPABILITY}"
	annOnly = "ann: " + allow + ", bob: " + deny
)

func write(tb testing.TB, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func wantInFile(t *testing.T, path string, texts ...string) {
	t.Helper()
	got, err := os.ReadFile(path)
	for _, text := range texts {
		if !strings.Contains(string(got), text) {
			t.Errorf("no %s in %s (%v)", text, got, err)
		}
	}
}

func row(id, route, pair, expectations string, more ...string) string {
	method, path, _ := strings.Cut(route, " ")
	resource, scope, _ := strings.Cut(pair, "#")
	return fmt.Sprintf("  - {id: %s, surface: rag, method: %s, path: %q, resource: %q, scope: %s, expectations: {%s}, %s}\n",
		id, method, path, resource, scope, expectations, strings.Join(more, ", "))
}

func file(tb testing.TB, rows ...string) string {
	tb.Helper()
	return write(tb, "version: 1\nroutes:\n"+strings.Join(rows, ""))
}

// standIn grants ann rag#query and agent:a1#view, and bob nothing.
func standIn(t *testing.T) (*umaauthztest.Server, clitest.Command) {
	server := umaauthztest.NewServer(t)
	server.Grant("ann", "rag#query", "agent:a1#view")
	return server, clitest.Command{New: New, Env: []string{
		"KEYCLOAK_URL=" + server.URL, "KEYCLOAK_RESOURCE_SERVER_ID=" + server.ResourceServerID, "RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull,
		"RBAC_TOKEN_ANN=" + server.Token(umaauthztest.User{Name: "ann", Roles: []string{"admin"}}),
		"RBAC_TOKEN_BOB=" + server.Token(umaauthztest.User{Name: "bob"}),
	}}
}

func TestCountsAndSharedRequests(t *testing.T) {
	server, cmd := standIn(t)
	path := file(t,
		row("a", "GET /a", "rag#query", annOnly),
		row("b", "rpc x", "rag#query", "ann: {status: 404, reason: OK}, bob: {status: 403}"),
		row("c", "GET /c", "rag#query", "ann: {status: 404}, bob: {status: 200, skip_reason: later}"),
		row("d", "GET /d/[id]", "agent:{id}#view", "ann: "+allow),
		row("e", "GET /e", "rag#query", "ann: "+deny+", bob: "+deny, "migration_status: pending"))
	cmd.Run(t, "run", path).Want(t, app.OK, "4 passed, 0 failed, 4 skipped, 2 pending (2 requests)",
		"skip_reason: later", "status 404 does not show whether", "needs --param id=VALUE", "no expectation", "2 checks in 1 row: e")
	if got := len(server.Requests()); got != 2 {
		t.Errorf("Keycloak got %d requests, want 2", got)
	}
	cmd.Run(t, "run", path, "--only", "bob").Want(t, app.OK, "2 passed, 0 failed, 6 skipped")

	xml := write(t, "")
	out := cmd.Run(t, "run", path, "--include-pending", "--param", "id=a1", "--json", "--junit", xml).Want(t, app.Failed).WantNo(t, "eyJ")
	var got report
	if err := json.Unmarshal([]byte(out.Stdout), &got); err != nil {
		t.Fatal(err)
	}
	want := result{Target: "keycloak", ID: "e", Line: 7, Persona: "ann", Asked: "rag#query", Outcome: failed, Expected: "DENY_NO_CAPABILITY", Got: "OK"}
	if got.OK || got.counts != (counts{Passed: 6, Failed: 1, Skipped: 3}) || got.Results[8] != want {
		t.Errorf("got %+v", got)
	}
	wantInFile(t, xml, `tests="10" failures="1" errors="0" skipped="3"`, "rag#query: expected DENY_NO_CAPABILITY, got OK")
}

func TestNothingCheckedFails(t *testing.T) {
	_, cmd := standIn(t)
	xml := write(t, "")
	cmd.Run(t, "run", write(t, "version: 1\nroutes: []")).Want(t, app.Failed, "nothing was checked")
	cmd.Run(t, "run", file(t, row("a", "GET /", "rag#query", annOnly, "migration_status: pending")), "--junit", xml).Want(t, app.Failed, "nothing was checked")
	wantInFile(t, xml, `failures="1"`)
}

func TestADenialPassesOnlyForItsOwnReason(t *testing.T) {
	_, cmd := standIn(t)
	cmd.Env = append(cmd.Env, "RBAC_TOKEN_BOB=stale")
	cmd.Run(t, "run", file(t, row("a", "GET /", "rag#query", "bob: {status: 403}"), row("b", "GET /", "rag#kb.query", "ann: "+deny))).
		Want(t, app.Failed, "0 passed, 2 failed", "got DENY_INVALID_TOKEN", "RBAC_NAME_RULES=keycloak")
}

func TestOutage(t *testing.T) {
	server, cmd := standIn(t)
	server.Reply(http.StatusBadGateway, "")
	cmd.Env = append(cmd.Env, "RBAC_FALLBACK_CONFIG_PATH="+write(t, `{"version": 1, "pdp_unavailable_fallback": {"rag": {"mode": "realm_role", "role": "admin"}}}`))
	cmd.Run(t, "run", file(t, row("a", "GET /", "rag#query", annOnly))).Want(t, app.NoAnswer, "0 passed, 0 failed, 2 without an answer")

	drill := []string{row("a", "GET /", "rag#query", "ann: {status: 200, reason: OK_ROLE_FALLBACK}")}
	var usual []string
	for i := range 40 {
		drill = append(drill, row(fmt.Sprint(i), "GET /", fmt.Sprintf("r%d#view", i), "ann: {status: 503}"))
		usual = append(usual, row(fmt.Sprint(i), "GET /", fmt.Sprintf("r%d#view", i), "ann: "+deny))
	}
	cmd.Run(t, "run", file(t, drill...)).Want(t, app.OK, "41 passed")
	cmd.Run(t, "run", file(t, usual...), "--concurrency=1").Want(t, app.NoAnswer, "40 without an answer", "(16 requests)", "not asked")
}

func TestLoginFailures(t *testing.T) {
	server, cmd := standIn(t)
	args := []string{"run", file(t, row("a", "GET /", "rag#query", annOnly)), "--personas", write(t, "version: 1\npersonas: {bob: {password: not-his-own}}")}
	cmd.Run(t, args...).Want(t, app.Failed, `persona "bob": login refused`, "1 passed, 1 failed").WantNo(t, "not-his-own")
	server.Down()
	cmd.Run(t, args...).Want(t, app.NoAnswer, `persona "bob": cannot log in`)
}

func TestAuditOnlyOnRequest(t *testing.T) {
	_, cmd := standIn(t)
	cmd.Env = append(cmd.Env, "AUDIT_STDOUT_ENABLED=true")
	path := file(t, row("a", "GET /", "rag#query", annOnly))
	cmd.Run(t, "run", path).Want(t, app.OK).WantNo(t, "AUDIT")
	if out := cmd.Run(t, "run", path, "--audit").Want(t, app.OK); strings.Count(out.Stderr, `"route":"rbacctl matrix run"`) != 2 {
		t.Errorf("want two events, got %s", out.Stderr)
	}
}

func TestService(t *testing.T) {
	var mu sync.Mutex
	var seen []string
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		seen = append(seen, r.Method+" "+r.RequestURI)
		mu.Unlock()
		switch {
		case !strings.HasPrefix(r.Header.Get("Authorization"), "Bearer eyJ"):
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == "/v1/moved":
			http.Redirect(w, r, "/login?code=private", http.StatusFound)
		case r.URL.Path == "/v1/stream":
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}
	}))
	defer site.Close()
	wantSeen := func(want ...string) {
		t.Helper()
		mu.Lock()
		defer mu.Unlock()
		if !slices.Equal(seen, want) {
			t.Errorf("the service saw %q, want %q", seen, want)
		}
		seen = nil
	}
	_, cmd := standIn(t)
	ann := func(id, route string) string { return row(id, route, "rag#query", "ann: "+allow) }
	run := func(path string, args ...string) clitest.Result {
		return cmd.Run(t, append([]string{"run", path, "--base-url", site.URL + "/v1/", "--concurrency=1"}, args...)...)
	}
	path := file(t, ann("a", "DELETE /x"), ann("b", "POST /x"), ann("c", "GET /x/[id]"), ann("d", "HEAD /x"), ann("e", "HEAD /x"),
		ann("f", "rpc /x"), ann("g", "GET x"), ann("h", "GET /stream"))
	run(path).Want(t, app.OK, "keycloak: 8 passed", "service: 3 passed, 0 failed, 5 skipped", "--methods DELETE", "rpc row")
	wantSeen("HEAD /v1/x", "GET /v1/stream")
	run(path, "--methods", "post", "--param", "id=a b/c", "--service-only").Want(t, app.OK, "5 passed").WantNo(t, "keycloak")
	wantSeen("GET /v1/x/a%20b%2Fc", "HEAD /v1/x", "GET /v1/stream", "POST /v1/x")
	run(file(t, ann("a", "DELETE /x"))).Want(t, app.Failed, "nothing was checked")
	run(file(t, ann("a", "DELETE /x"), ann("b", "DELETE /x")), "--methods=all").Want(t, app.OK)
	wantSeen("DELETE /v1/x", "DELETE /v1/x")
	run(file(t, ann("a", "GET /moved"))).Want(t, app.Failed, "expected 200, got 302", "/login").WantNo(t, "private")
	wantSeen("GET /v1/moved")
	run(file(t, row("a", "GET /x", "rag#query", "guest: {status: 401}")), "--personas", write(t, "version: 1\npersonas: {guest: {anonymous: true}}")).
		Want(t, app.OK, "keycloak: 1 passed", "service: 1 passed")

	cmd.Env = append(cmd.Env, "KEYCLOAK_URL=")
	run(path).Want(t, app.OK, "only the service is checked")
	site.Close()
	run(path).Want(t, app.NoAnswer, "the service cannot be reached")
}

func TestUsage(t *testing.T) {
	server, cmd := standIn(t)
	path := file(t, row("a", "GET /", "rag#query", annOnly))
	for arg, want := range map[string]string{
		"--concurrency=0": "from 1 to 256", "--base-url=": "is empty", "--base-url=x": "must be a URL", "--methods=all": "need --base-url",
		"--param=id": "NAME=VALUE", "--param=id=..": "dot segment", "--only=eve": "it has ann, bob", "other": "one matrix file",
	} {
		cmd.Run(t, "run", path, arg).Want(t, app.Usage, want)
	}
	cmd.Run(t, "run", file(t, row("a", "GET /", "rag#query", annOnly+", eve: "+deny))).Want(t, app.Usage, "no credentials for eve")
	cmd.Run(t, "run", file(t, row("a", "GET /", "rag#query", "ann: {}"))).Want(t, app.Usage, `line 3: a: "status" is missing`)
	if got := server.Requests(); len(got) != 0 {
		t.Errorf("Keycloak was asked %d times", len(got))
	}
}

func TestNamesStayText(t *testing.T) {
	_, cmd := standIn(t)
	path := file(t, row(`"a\e[2J"`, "GET /", "rag#query", `ann: `+deny+`, "b\e": {status: 200, skip_reason: "\e]0;"}`))
	cmd.Run(t, "run", path).Want(t, app.Failed, `a\x1b[2J`).WantNo(t, "\x1b")
	cmd.Run(t, "lint", path).Want(t, app.Failed, `a\x1b[2J`).WantNo(t, "\x1b")
}

func TestUnknownFieldsAndReasonsAreWarnings(t *testing.T) {
	_, cmd := standIn(t)
	rows := []string{
		row("a", "GET /a", "rag#query", "bob: {status: 403, reason: pdp_denied}", "system: other"),
		row("b", "GET /b", "rag#query", "ann: {status: 403, reason: pdp_denied}", "system: other"),
	}
	out := cmd.Run(t, "run", file(t, rows...)).Want(t, app.Failed, "1 passed, 1 failed")
	if strings.Count(out.Stderr, `unknown field "system"`) != 1 || strings.Count(out.Stderr, `unknown reason "pdp_denied"`) != 1 {
		t.Errorf("want each warning once, got %s", out.Stderr)
	}
	cmd.Run(t, "lint", file(t, rows[0])).Want(t, app.OK, `warning: a: unknown field "system"`)
}
