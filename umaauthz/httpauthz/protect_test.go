package httpauthz_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestAnswers(t *testing.T) {
	f := newFixture(t)
	h, caipe := f.protect(httpauthz.Options{}), f.protect(httpauthz.Options{Always403: true})
	expect(t, h, served, "GET /agents/mine", f.eve)
	expect(t, h, served, "GET http://host/agents/mine", f.eve)
	equal(t, expect(t, h, 401, "GET /agents/mine").Header().Get("WWW-Authenticate"), "Bearer")
	equal(t, expect(t, h, 401, "GET /agents/mine", "Authorization: Bearer junk").Header().Get("WWW-Authenticate"), `Bearer error="invalid_token"`)
	equal(t, expect(t, h, 403, "GET /admin/", f.eve).Body.String(), `{"allowed":false,"reason":"DENY_NO_CAPABILITY"}`+"\n")
	expect(t, caipe, 403, "GET /agents/mine")
	f.keycloak.Down()
	equal(t, expect(t, h, 503, "GET /admin/", f.eve).Header().Get("Retry-After"), "5")
	expect(t, caipe, 403, "GET /admin/", f.eve)

	own := f.protect(httpauthz.Options{Refuse: func(w http.ResponseWriter, _ *http.Request, status int, d umaauthz.Decision) {
		http.Error(w, string(d.Reason), status+1)
	}})
	equal(t, expect(t, own, 402, "GET /admin/").Body.String(), "DENY_INVALID_TOKEN\n")
}

func TestDoubtfulRequestsNeverReachKeycloakOrTheService(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.NameRules = umaauthz.NameRulesKeycloak })
	h := f.protect(httpauthz.Options{})
	for _, line := range []string{
		"GET /admin/../healthz", "GET /%68ealthz", "GET /healthz?_method=PUT", "OPTIONS *", "GET http://host", "CONNECT host:443",
		"GET /agents/mine%23view", "GET /agents/mine:x", "GET /agents/mine%2F", "GET /unlisted",
	} {
		expect(t, h, 403, line, f.eve)
	}
	expect(t, h, 403, "GET /healthz", "X-HTTP-Method-Override: DELETE")
	expect(t, h, 403, "GET /healthz", f.eve, f.eve)
	expect(t, h, 401, "GET /agents/mine", f.eve, f.eve)
	halfRewritten := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.URL.RawPath = "/admin/x"
		h.ServeHTTP(w, r)
	})
	expect(t, halfRewritten, 403, "GET /healthz")
	expect(t, h, served, "GET /healthz", f.eve)
	equal(t, len(f.keycloak.Requests()), 0)
	equal(t, len(f.trail(t)), 14)
}

func TestEvents(t *testing.T) {
	f := newFixture(t)
	h := f.protect(httpauthz.Options{})
	expect(t, h, served, "HEAD /agents/mine?q=1", f.eve, "X-Request-Id: r-1")
	id := expect(t, h, 403, "PUT /nowhere?key=secret", f.eve, "X-Request-Id: a b").Header().Get("X-Request-Id")
	expect(t, h, 403, "GET /"+strings.TrimPrefix(f.eve, "Authorization: Bearer "), f.eve, "X-Request-Id: r-3")
	var got []string
	for _, e := range f.trail(t) {
		got = append(got, strings.Join([]string{e.Route, e.RequestID, e.Resource, e.Reason}, "|"))
	}
	equal(t, len(id), 32)
	equal(t, strings.Join(got, "\n"), "GET /agents/{id}|r-1|agent:mine|OK\n"+
		"PUT /nowhere|"+id+"|_invalid|DENY_RESOURCE_UNKNOWN\n"+
		"GET /[redacted]|r-3|_invalid|DENY_RESOURCE_UNKNOWN")
}

func TestReportOnly(t *testing.T) {
	f := newFixture(t)
	h := f.protect(httpauthz.Options{ReportOnly: true})
	for _, line := range []string{"GET /admin/", "GET /unlisted", "GET /a/../b", "GET /agents/mine", "GET /healthz"} {
		expect(t, h, served, line, f.eve)
	}
	var allowed []bool
	for _, e := range f.trail(t) {
		allowed = append(allowed, e.Allowed)
	}
	equal(t, fmt.Sprint(allowed, f.waivers), "[false false false true] [report_only report_only report_only]")
	for _, want := range []string{"DENY_NO_CAPABILITY", "not listed", "dot segment"} {
		if !strings.Contains(f.log.String(), want) {
			t.Errorf("the log lacks %q", want)
		}
	}
}

func TestFailOpen(t *testing.T) {
	for name, build := range map[string]func(*fixture) http.Handler{
		"table": func(f *fixture) http.Handler { return f.protect(httpauthz.Options{}) },
		"route": func(f *fixture) http.Handler {
			return httpauthz.New(f.authz, httpauthz.Options{}).RequireFailOpen("rag", "query")(service)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			h := build(f)
			f.awaitKeys(t)
			expect(t, h, 403, "GET /search", "Authorization: Bearer "+f.keycloak.Token(umaauthztest.User{Name: "dave"}))
			f.keycloak.Reply(404, "{}")
			expect(t, h, 503, "GET /search", f.eve)
			f.keycloak.Reply(500, "{}")
			expect(t, h, served, "GET /search", f.eve)
			expect(t, h, 503, "GET /search", "Authorization: Bearer junk")
			expect(t, h, 503, "GET /search", "Authorization: Bearer "+f.keycloak.Token(umaauthztest.User{Name: "eve", TTL: -1e12}))
			expect(t, f.protect(httpauthz.Options{}), 503, "GET /agents/mine", f.eve)
			events := f.trail(t)
			equal(t, events[len(events)-4].Reason, "DENY_PDP_UNAVAILABLE")
			equal(t, fmt.Sprint(f.waivers), "[fail_open]")
		})
	}
}

func TestPreflight(t *testing.T) {
	f := newFixture(t)
	origin, get := "Origin: https://app.example", "Access-Control-Request-Method: GET"
	expect(t, f.protect(httpauthz.Options{}), 401, "OPTIONS /admin/x", origin, get)
	options := httpauthz.Options{Preflight: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(204) })}
	h := f.protect(options)
	expect(t, h, 204, "OPTIONS /agents/mine", origin, get)
	expect(t, h, 403, "OPTIONS /unlisted", origin, get)
	expect(t, h, 401, "OPTIONS /admin/x", origin)
	expect(t, h, 401, "GET /admin/x", origin, get)
	expect(t, httpauthz.New(f.authz, options).Require("rag", "query")(service), 204, "OPTIONS /", origin, get)
}

func TestSetRoutesWhileServing(t *testing.T) {
	f := newFixture(t)
	h := f.protect(httpauthz.Options{})
	other, err := httpauthz.NewRoutes(httpauthz.Route{Path: "/{rest...}", Public: true})
	must(t, err)
	var wg sync.WaitGroup
	wg.Go(func() { h.SetRoutes(other) })
	expect(t, h, served, "GET /healthz")
	wg.Wait()
	expect(t, h, served, "GET /new")
	h.SetRoutes(nil)
	expect(t, h, 403, "GET /healthz")
}

func TestProcessWideAuthorizer(t *testing.T) {
	f := newFixture(t)
	f.keycloak.Setenv(t)
	t.Cleanup(func() { must(t, umaauthz.Shutdown(context.Background())) })
	one, whole := httpauthz.Require("rag", "query")(service), httpauthz.Protect(f.routes, service)
	expect(t, one, served, "GET /", f.eve)

	must(t, umaauthz.Shutdown(t.Context()))
	t.Setenv("KEYCLOAK_URL", "")
	expect(t, one, 503, "GET /", f.eve)
	expect(t, whole, 503, "GET /search", f.eve)
	expect(t, whole, served, "GET /healthz")
}

func TestARouteThatCanOnlyRefuseIsNamedAtStartUp(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	authorizer, err := umaauthz.New(umaauthztest.NewServer(t).Config())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = authorizer.Close(t.Context()) }()
	table, err := httpauthz.NewRoutes(httpauthz.Route{Path: "/kb", Resource: "rag", Scope: "kb.query"})
	if err != nil {
		t.Fatal(err)
	}
	guard := httpauthz.New(authorizer, httpauthz.Options{})
	guard.Protect(table, http.NotFoundHandler())
	guard.Require("agent:{id", "view")
	if got := log.String(); strings.Count(got, "will refuse everyone") != 2 || !strings.Contains(got, "RBAC_NAME_RULES") {
		t.Errorf("the log is %q", got)
	}
}
