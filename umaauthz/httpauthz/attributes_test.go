package httpauthz_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// A recorder is an engine that allows everything, and notes what it was asked.
type recorder struct{ asked []string }

func (r *recorder) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	r.asked = append(r.asked, fmt.Sprint(q.Scope, " ", q.Attributes))
	return umaauthz.Answer{Allowed: true}, nil
}

func TestRowsFillAttributes(t *testing.T) {
	engine := &recorder{}
	f := newFixture(t, func(c *umaauthz.Config) { c.Backend, c.TenantClaim = engine, "org" })
	table, err := httpauthz.NewRoutes(
		httpauthz.Route{Path: "/r/{region}/open", Resource: "order", Scope: "view", Attributes: map[string]string{"region": "{region}"}},
		httpauthz.Route{Method: "PUT", Path: "/r/{x}/{id}", Resource: "order", Scope: "view", Attributes: map[string]string{"id": "{id}"}},
		httpauthz.Route{Path: "/t/{org}", Authenticated: true, Attributes: map[string]string{umaauthz.AttributeTenant: "{org}"}},
	)
	must(t, err)
	for i, c := range []struct {
		line     string
		prepared map[string]any
		status   int
		asked    string
	}{
		{"GET /r/north/open", nil, served, "[view map[region:north]]"},
		{"GET /r/north/open", map[string]any{"ip": "a"}, served, "[view map[ip:a region:north]]"},
		{"GET /r/north/open", map[string]any{"region": "north"}, served, "[view map[region:north]]"},
		{"GET /r/north/open", map[string]any{"region": "south"}, 403, "[]"},
		{"GET /r/north/open", map[string]any{"region": []string{"north"}}, 403, "[]"},
		// The first row hides the second, so each is checked with its own attributes.
		{"PUT /r/north/open", map[string]any{"ip": "a"}, served, "[view map[ip:a region:north] view map[id:open ip:a]]"},
		{"PUT /r/north/open", map[string]any{"id": "7"}, 403, "[]"},
		{"GET /t/acme", nil, served, "[]"},
		{"GET /t/other", nil, 403, "[]"},
	} {
		engine.asked = nil
		before := fmt.Sprint(c.prepared)
		prepare := func(_ *http.Request, check *umaauthz.Request) error { check.Attributes = c.prepared; return nil }
		token := f.keycloak.Token(umaauthztest.User{Name: fmt.Sprint("user", i), Claims: map[string]any{"org": "acme"}})
		expect(t, httpauthz.New(f.authz, httpauthz.Options{Prepare: prepare}).Protect(table, service), c.status, c.line, "Authorization: Bearer "+token)
		equal(t, fmt.Sprint(engine.asked), c.asked)
		equal(t, fmt.Sprint(c.prepared), before)
	}
}

// Without its attribute, a negative policy would pass.
func TestARowIsRefusedIfItsAttributeWouldNotBePushed(t *testing.T) {
	f := newFixture(t, func(c *umaauthz.Config) { c.TenantClaim = "org" })
	f.keycloak.Grant("ann", "order#view")
	table, err := httpauthz.NewRoutes(
		httpauthz.Route{Path: "/r/{region}", Resource: "order", Scope: "view", Attributes: map[string]string{"region": "{region}"}},
		httpauthz.Route{Path: "/t/{org}", Resource: "order", Scope: "view", Attributes: map[string]string{umaauthz.AttributeTenant: "{org}"}},
	)
	must(t, err)
	handler := httpauthz.New(f.authz, httpauthz.Options{}).Protect(table, service)
	bearer := "Authorization: Bearer " + f.keycloak.Token(umaauthztest.User{Name: "ann", Claims: map[string]any{"org": "acme"}})
	expect(t, handler, served, "GET /t/acme", bearer)
	expect(t, handler, 403, "GET /r/north", bearer)
}
