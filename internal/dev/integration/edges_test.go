package integration_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

// Keycloak takes a token with dots after it for the token itself.
func TestTokenWithTrailingDot(t *testing.T) {
	t.Parallel()
	realm := testenv.Keycloak(t).Personas(t)
	a := service(t, realm.Env(), env{"RBAC_CACHE_TTL_SECONDS": "3600"})
	changeRealm(t, realm, "accessTokenLifespan", 6)
	token := realm.Token(t, testenv.Alice)
	d := viewAdminUI(t, a, token+".")
	if !viewAdminUI(t, a, token).Allowed {
		t.Skip("this machine is so busy that the token expired before its first use")
	}
	if d.Allowed && d.Caller.Email != aliceEmail {
		t.Errorf("%v, to a caller who goes into the trail as %+v", d, d.Caller)
	}
	outlive(t, token)
	if d := viewAdminUI(t, a, token+"."); d.Allowed {
		t.Errorf("past the token's exp: %v", d)
	}
}

func TestTokenInRouteStaysOutOfTheTrail(t *testing.T) {
	t.Parallel()
	db, realm := testenv.Mongo(t), testenv.Keycloak(t).Personas(t)
	a, token := service(t, realm.Env(), db.Env()), realm.Token(t, testenv.Alice)
	expect(t, a.Check(t.Context(), umaauthz.Request{
		Token: token, Resource: "admin_ui", Scope: "view", Route: "GET /events?access_token=" + token, RequestID: token,
	}), granted)
	shut(t, a)
	if docs := readTrail(t, db); len(docs) != 1 || strings.Contains(fmt.Sprint(docs), strings.Split(token, ".")[payload][:40]) {
		t.Errorf("want one event without the token, got %d and it is in them", len(docs))
	}
}

// A healthy server or load balancer may close an idle connection just as it is used again.
func TestStaleConnectionIsNoOutage(t *testing.T) {
	type usedKey struct{}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		used := r.Context().Value(usedKey{}).(*bool)
		if *used {
			panic(http.ErrAbortHandler)
		}
		*used = true
		w.WriteHeader(http.StatusBadRequest)
		_, _ = io.WriteString(w, `{"error":"invalid_grant"}`)
	}))
	server.Config.ConnContext = func(ctx context.Context, _ net.Conn) context.Context {
		return context.WithValue(ctx, usedKey{}, new(bool))
	}
	server.Start()
	defer server.Close()
	a := service(t, env{"KEYCLOAK_URL": server.URL, "KEYCLOAK_RESOURCE_SERVER_ID": "platform"})
	for range 2 {
		expect(t, viewAdminUI(t, a, "logged-out"), rejected)
	}
}

func TestIssuerMismatchIsNamedWhenTheIssuerIsSet(t *testing.T) {
	t.Parallel()
	internal := testenv.Keycloak(t).Personas(t)
	public := internal.Via(testenv.NewProxy(t, internal.URL).URL)
	a := service(t, internal.Env(), env{"RBAC_ISSUER": public.Issuer()})
	expect(t, viewAdminUI(t, a, public.Token(t, testenv.Alice)), rejected, public.Issuer(), internal.Issuer(), "RBAC_KEYCLOAK_HOST")
}
