package httpauthz_test

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const table = `version: 1
routes:
  - {method: GET, path: /healthz, public: true}
  - {method: GET, path: "/agents/{id}", resource: "agent:{id}", scope: view}
  - {path: "/admin/{rest...}", resource: admin_ui, scope: admin}
  - {path: /search, resource: rag, scope: query, fail_open: true}
`

const served = http.StatusTeapot

var service = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(served) })

// In a fixture, eve may view agent:mine and query rag.
type fixture struct {
	keycloak *umaauthztest.Server
	authz    *umaauthz.Authorizer
	routes   *httpauthz.Routes
	eve      string // an Authorization header
	log      bytes.Buffer
	events   []audit.Event
	waivers  []umaauthz.Waiver
}

func newFixture(t *testing.T, changes ...func(*umaauthz.Config)) *fixture {
	f := &fixture{keycloak: umaauthztest.NewServer(t)}
	f.keycloak.Grant("eve", "agent:mine#view", "rag#query")
	f.eve = "Authorization: Bearer " + f.keycloak.Token(umaauthztest.User{Name: "eve", Subject: "eve-id"})
	cfg := f.keycloak.Config()
	cfg.AuditSinks, cfg.Observer, cfg.Logger = []audit.Sink{f}, f, slog.New(slog.NewTextHandler(&f.log, nil))
	for _, change := range changes {
		change(&cfg)
	}
	var err error
	f.authz, err = umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { f.trail(t) })
	f.routes, err = httpauthz.ParseRoutes([]byte(table))
	must(t, err)
	return f
}

func (f *fixture) Write(_ context.Context, batch []audit.Event) error {
	f.events = append(f.events, batch...)
	return nil
}

func (f *fixture) Observe(context.Context, umaauthz.Observation) {}

func (f *fixture) ObserveWaiver(_ context.Context, why umaauthz.Waiver, _ umaauthz.Observation) {
	f.waivers = append(f.waivers, why)
}

// trail closes the Authorizer.
func (f *fixture) trail(t *testing.T) []audit.Event {
	must(t, f.authz.Close(context.Background()))
	return f.events
}

// awaitKeys returns once a check that asks nobody knows its caller.
func (f *fixture) awaitKeys(t *testing.T) {
	token, deadline := f.keycloak.Token(umaauthztest.User{Name: "eve"}), time.Now().Add(10*time.Second)
	for !f.authz.Require(t.Context(), token, "", "").Caller.Known {
		if time.Now().After(deadline) {
			t.Fatal("the signing keys were not fetched")
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func (f *fixture) protect(options httpauthz.Options) *httpauthz.Handler {
	return httpauthz.New(f.authz, options).Protect(f.routes, service)
}

func expect(t *testing.T, h http.Handler, status int, line string, headers ...string) *httptest.ResponseRecorder {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	if h.ServeHTTP(w, r); w.Code != status {
		t.Errorf("%.80s: got %d %s, want %d", line, w.Code, w.Body, status)
	}
	return w
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
