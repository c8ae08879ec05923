package httpauthz_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

func TestRequire(t *testing.T) {
	f := newFixture(t)
	guard, mux := httpauthz.New(f.authz, httpauthz.Options{}), http.NewServeMux()
	mux.Handle("GET /agents/{id}", guard.Require("agent:{id}", "view")(service))
	mux.Handle("/any/{kind}", guard.Require("{kind}", "view")(service))
	mux.Handle("/typo/{id}", guard.Require("rag{name}", "query")(service))
	mux.Handle("/files/", http.StripPrefix("/files/", guard.Require("rag", "query")(service)))
	expect(t, mux, served, "GET /agents/mine", f.eve)
	expect(t, mux, served, "GET /files/a", f.eve)
	for _, path := range []string{"/agents/other", "/agents/mine,other", "/any/agent:mine", "/typo/x", "/files/%2e%2e/a"} {
		expect(t, mux, 403, "GET "+path, f.eve)
	}
	equal(t, f.trail(t)[0].Route, "GET /agents/{id}")
}

func contextOf(t *testing.T, f *fixture, options httpauthz.Options, line string, headers ...string) (ctx context.Context) {
	keep := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { ctx = r.Context() })
	expect(t, httpauthz.New(f.authz, options).Protect(f.routes, keep), 200, line, headers...)
	return ctx
}

func TestContext(t *testing.T) {
	f := newFixture(t)
	ctx := contextOf(t, f, httpauthz.Options{}, "GET /agents/mine", f.eve, "X-Request-Id: r-1")
	d, ok := httpauthz.DecisionFrom(ctx)
	equal(t, fmt.Sprint(d.Reason, ok), "OKtrue")
	equal(t, httpauthz.CallerFrom(ctx).Subject, "eve-id")
	equal(t, httpauthz.ClientFrom(ctx), f.keycloak.ResourceServerID)
	equal(t, httpauthz.RequestIDFrom(ctx), "r-1")
	equal(t, httpauthz.Check(ctx, "rag", "query").Allowed, true)
	all := httpauthz.CheckAll(ctx, []umaauthz.Pair{{Resource: "admin_ui", Scope: "admin"}, {Resource: "rag", Scope: "query"}})
	equal(t, fmt.Sprint(all[0].Allowed, all[1].Allowed), "false true")

	child, cancel := context.WithCancel(ctx)
	defer cancel()
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d"} {
		if strings.Contains(fmt.Sprintf(verb+verb, ctx, child), "eyJ") {
			t.Errorf("%s prints the token", verb)
		}
	}

	_, ok = httpauthz.DecisionFrom(contextOf(t, f, httpauthz.Options{}, "GET /healthz", f.eve))
	equal(t, ok, false)
	equal(t, httpauthz.Check(t.Context(), "rag", "query").Reason, umaauthz.ReasonInvalidToken)
	for _, e := range f.trail(t) {
		equal(t, e.RequestID, "r-1")
	}
}

func TestAnUnknownCallerHasNoClient(t *testing.T) {
	f := newFixture(t)
	equal(t, httpauthz.ClientFrom(t.Context()), "")
	equal(t, httpauthz.ClientFrom(contextOf(t, f, httpauthz.Options{}, "GET /healthz", f.eve)), "")
	equal(t, httpauthz.ClientFrom(contextOf(t, f, httpauthz.Options{ReportOnly: true}, "GET /search", f.eve+"x")), "")
}

func TestPrepare(t *testing.T) {
	f := newFixture(t)
	options := httpauthz.Options{Prepare: func(r *http.Request, check *umaauthz.Request) error {
		if r.Header.Get("X-Key") == "" {
			return errors.New("no key")
		}
		check.APIKey = &umaauthz.APIKey{Scopes: r.Header["X-Key"]}
		check.Resource, check.Scope = "rag", "query"
		return nil
	}}
	h := f.protect(options)
	expect(t, h, 403, "GET /search", f.eve)
	expect(t, h, 403, "GET /search", f.eve, "X-Key: other#query")
	expect(t, h, served, "GET /search", f.eve, "X-Key: rag#query")
	expect(t, h, 403, "GET /admin/", f.eve, "X-Key: rag#query")
	expect(t, h, 403, "GET /unlisted", f.eve, "X-Key: rag#query")

	narrowed := contextOf(t, f, options, "GET /healthz", f.eve, "X-Key: rag#query")
	equal(t, httpauthz.Check(narrowed, "rag", "query").Allowed, true)
	equal(t, httpauthz.Check(narrowed, "agent:mine", "view").Allowed, false)
	equal(t, httpauthz.Check(contextOf(t, f, options, "GET /healthz", f.eve), "rag", "query").Allowed, false)
}

type owners struct{}

func (owners) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{Allowed: q.Claims["sub"] == q.Attributes["owner"]}, nil
}

func TestPrepareWithClaimsAndAttributes(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.Backend = owners{} })
	h := f.protect(httpauthz.Options{Prepare: func(r *http.Request, check *umaauthz.Request) error {
		check.Claims, check.Attributes = map[string]any{"sub": r.Header.Get("X-User")}, map[string]any{"owner": "eve"}
		return nil
	}})
	expect(t, h, served, "GET /search", "X-User: eve")
	expect(t, h, 403, "GET /search", "X-User: dave")
	expect(t, h, 401, "GET /search", "X-User: eve", f.eve, f.eve)
}
