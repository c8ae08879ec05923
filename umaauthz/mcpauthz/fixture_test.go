package mcpauthz_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	goleak.VerifyTestMain(m)
}

const (
	address   = "https://tools.example.com/mcp"
	rulesFile = `
version: 1
url: ` + address + `
origins: [https://chat.example.com]
tools:
  - {name: search, resource: rag, scope: query}
  - {name: delete_all, resource: rag, scope: admin}
  - {name: "jira_*", resource: "tool:{name}", scope: invoke}
  - {name: open, resource: "doc:{arguments.doc_id}", scope: read}
prompts:
  - {name: "*", resource: rag, scope: query}
  - {name: audit, resource: rag, scope: admin}
  - {name: summary, resource: "doc:{arguments.id}", scope: read}
resources:
  - {uri: "file:///public/*", resource: rag, scope: query}
  - {uri: "file:///public/board/*", resource: rag, scope: admin}
`
)

// A rig is a guard between a test and a server that answers as it is told to.
type rig struct {
	*testing.T
	keycloak   *umaauthztest.Server
	authz      *umaauthz.Authorizer
	guard      *mcpauthz.Handler
	alice, bob string // alice is an admin

	mu     sync.Mutex
	answer http.HandlerFunc
	seen   []seen
	events []audit.Event
}

type seen struct {
	*http.Request
	body string
}

func newRig(t *testing.T, options mcpauthz.Options, edits ...func(*umaauthz.Config)) *rig {
	r := &rig{T: t, keycloak: umaauthztest.NewServer(t)}
	r.keycloak.Grant("alice", "rag#query", "rag#admin", "tool:jira_create#invoke", "tool:jira_get#invoke", "doc:2#read")
	r.keycloak.Grant("bob", "rag#query", "tool:jira_get#invoke", "doc:1#read")
	r.alice, r.bob = r.token(umaauthztest.User{Name: "alice"}), r.token(umaauthztest.User{Name: "bob"})
	cfg := r.keycloak.Config()
	cfg.AuditSinks, cfg.Logger = []audit.Sink{sink{r}}, slog.Default()
	for _, edit := range edits {
		edit(&cfg)
	}
	var err error
	r.authz, err = umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { _ = r.authz.Close(context.Background()) })
	r.guard = r.replica(options)
	r.replies("application/json", result(`{}`))
	return r
}

func (r *rig) replica(options mcpauthz.Options) *mcpauthz.Handler {
	rules, err := mcpauthz.ParseRules([]byte(rulesFile))
	must(r.T, err)
	return mcpauthz.New(r.authz, options).Protect(rules, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		r.mu.Lock()
		r.seen = append(r.seen, seen{request, string(body)})
		answer := r.answer
		r.mu.Unlock()
		answer(w, request)
	}))
}

// token is for our audience, and from the client "agent", unless the user's claims say otherwise.
func (r *rig) token(user umaauthztest.User) string {
	claims := map[string]any{"aud": address, "azp": "agent"}
	for name, value := range user.Claims {
		claims[name] = value
	}
	user.Claims = claims
	return r.keycloak.Token(user)
}

func (r *rig) handle(answer http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func (r *rig) replies(contentType, body string, header ...string) {
	r.handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		addAll(w.Header(), header)
		fmt.Fprint(w, body)
	})
}

func addAll(header http.Header, lines []string) {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		header.Add(name, value)
	}
}

func request(method, token, body string, header ...string) *http.Request {
	request := httptest.NewRequest(method, address, strings.NewReader(body))
	if addAll(request.Header, header); token != "" {
		request.Header.Add("Authorization", "Bearer "+token)
	}
	if request.Header["Content-Type"] == nil {
		request.Header.Set("Content-Type", "application/json")
	}
	return request
}

// An answer is what the client got, and what the server saw, which is nil if it was not reached.
type answer struct {
	recorder *httptest.ResponseRecorder
	*seen
}

func (a answer) text() string { return a.recorder.Body.String() }

func (a answer) header(name string) string { return a.recorder.Header().Get(name) }

// outcome is "passed", or the status and the code of a refusal.
func (a answer) outcome() string {
	if a.seen != nil {
		return "passed"
	}
	var message struct{ Error struct{ Code int } }
	_ = json.Unmarshal(a.recorder.Body.Bytes(), &message)
	return fmt.Sprint(a.recorder.Code, message.Error.Code)
}

func (r *rig) send(request *http.Request) answer {
	a, before := answer{recorder: httptest.NewRecorder()}, len(r.seen)
	if r.guard.ServeHTTP(a.recorder, request); len(r.seen) > before {
		a.seen = &r.seen[before]
	}
	return a
}

func (r *rig) post(token, body string, header ...string) answer {
	return r.send(request(http.MethodPost, token, body, header...))
}

func call(method, params string) string {
	return `{"jsonrpc":"2.0","id":7,"method":"` + method + `","params":` + params + `}`
}

func result(body string) string { return `{"jsonrpc":"2.0","id":7,"result":` + body + `}` }

type sink struct{ r *rig }

func (s sink) Write(_ context.Context, batch []audit.Event) error {
	s.r.mu.Lock()
	defer s.r.mu.Unlock()
	s.r.events = append(s.r.events, batch...)
	return nil
}

func (sink) Name() string                { return "test" }
func (sink) Close(context.Context) error { return nil }

// trail closes the Authorizer, and returns its events, a line each.
func (r *rig) trail() string {
	must(r.T, r.authz.Close(context.Background()))
	var out bytes.Buffer
	for _, e := range r.events {
		fmt.Fprintf(&out, "%s | %s#%s | %s\n", e.Route, e.Resource, e.Scope, e.Reason)
	}
	return out.String()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%.200s:\n got %.600v\nwant %.600v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}
