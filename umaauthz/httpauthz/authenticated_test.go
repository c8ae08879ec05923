package httpauthz_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const bearer = "Authorization: Bearer "

// bothWays guard /me with a row of a table, and with the middleware for one route.
var bothWays = map[string]func(*testing.T, *httpauthz.Guard, http.Handler) http.Handler{
	"row": func(t *testing.T, guard *httpauthz.Guard, next http.Handler) http.Handler {
		table, err := httpauthz.NewRoutes(httpauthz.Route{Path: "/me", Authenticated: true})
		must(t, err)
		return guard.Protect(table, next)
	},
	"middleware": func(_ *testing.T, guard *httpauthz.Guard, next http.Handler) http.Handler {
		return guard.RequireAuthenticated()(next)
	},
}

func TestAuthenticated(t *testing.T) {
	for name, protect := range bothWays {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			h := protect(t, httpauthz.New(f.authz, httpauthz.Options{}), service)
			f.awaitKeys(t) // No request has asked for them yet.
			f.keycloak.Down()
			dave := bearer + f.keycloak.Token(umaauthztest.User{Name: "dave"})
			expect(t, h, served, "GET /me", dave, "X-Request-Id: r-1")
			expect(t, h, 401, "GET /me")
			expect(t, h, 401, "GET /me", dave, dave)
			expect(t, h, 403, "GET /me?_method=DELETE", dave)
			for _, token := range []string{
				"junk", f.keycloak.Token(umaauthztest.User{Name: "dave", TTL: -time.Hour}),
				f.keycloak.Token(umaauthztest.User{Name: "dave", Claims: map[string]any{"iss": "https://other.example.com"}}),
			} {
				expect(t, h, 401, "GET /me", bearer+token)
			}
			equal(t, len(f.keycloak.Requests()), 0)

			var events []string
			for _, e := range f.trail(t) {
				if e.RequestID == "r-1" {
					events = append(events, fmt.Sprint(e.Resource, "#", e.Scope, " ", e.Allowed))
				}
			}
			equal(t, fmt.Sprint(events), "[_token#verify true]")
		})
	}
}

func TestAuthenticatedWithoutKeys(t *testing.T) {
	f := newFixture(t)
	f.keycloak.Down()
	expect(t, httpauthz.New(f.authz, httpauthz.Options{}).RequireAuthenticated()(service), 503, "GET /me", f.eve)
}

func TestAnAuthenticatedRowDoesNotOpenTheRowThatItHides(t *testing.T) {
	f := newFixture(t)
	table, err := httpauthz.NewRoutes(
		httpauthz.Route{Path: "/team/join", Authenticated: true},
		httpauthz.Route{Method: "PUT", Path: "/team/{id}", Resource: "rag", Scope: "query"})
	must(t, err)
	h := httpauthz.New(f.authz, httpauthz.Options{}).Protect(table, service)
	dave := bearer + f.keycloak.Token(umaauthztest.User{Name: "dave"})
	expect(t, h, served, "POST /team/join", dave)
	expect(t, h, 403, "PUT /team/join", dave)
	expect(t, h, served, "PUT /team/join", f.eve)
}

func TestAuthenticatedSeesALogoutWithSync(t *testing.T) {
	f := newFixture(t, func(cfg *umaauthz.Config) { cfg.Sync = umaauthz.SyncEvents })
	h := httpauthz.New(f.authz, httpauthz.Options{}).RequireAuthenticated()(service)
	token := f.keycloak.Token(umaauthztest.User{Name: "dave"})
	expect(t, h, served, "GET /me", bearer+token)
	f.keycloak.Logout(token)
	loggedOut := time.Now()
	testenv.Eventually(t, "the logout's event", func() bool { return f.authz.Status().Sync.Through.After(loggedOut) })
	expect(t, h, 401, "GET /me", bearer+token)
}

func TestAuthenticatedOnARealKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return realm.Env()[name] })
	must(t, err)
	authz, err := umaauthz.New(cfg)
	must(t, err)
	defer func() { must(t, authz.Close(t.Context())) }()
	showClient := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, httpauthz.ClientFrom(r.Context())) })
	for _, protect := range bothWays {
		h := protect(t, httpauthz.New(authz, httpauthz.Options{}), showClient)
		dave := realm.Session(t, testenv.Dave)
		equal(t, expect(t, h, 200, "GET /me", bearer+dave.Access).Body.String(), realm.ResourceServerID)
		equal(t, expect(t, h, 200, "GET /me", bearer+realm.Token(t, testenv.Frank)).Body.String(), testenv.Frank)
		for _, token := range []string{dave.ID, dave.Refresh, dave.Access + "x", testenv.Keycloak(t).AdminToken(t)} {
			expect(t, h, 401, "GET /me", bearer+token)
		}
		realm.Logout(t, dave)
		expect(t, h, 200, "GET /me", bearer+dave.Access) // as the docs warn, since nothing follows the events
	}
}
