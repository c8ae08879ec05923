package admin

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/realm/export"
)

func serve(t *testing.T, handler http.HandlerFunc) *api {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	logins := 0
	return &api{base: server.URL, http: server.Client(), tokens: login.NewSource(func(context.Context) (login.Token, error) {
		logins++
		return login.Token{AccessToken: strconv.Itoa(logins)}, nil
	}, login.NeverRetry)}
}

func TestListThatChangesDuringTheRead(t *testing.T) {
	for deleted, joins := range map[int]bool{0: true, overlap - 1: true, overlap: false, 50: false} {
		var entries []int
		for i := range 3 * pageSize {
			entries = append(entries, i)
		}
		a := serve(t, func(w http.ResponseWriter, r *http.Request) {
			first, _ := strconv.Atoi(r.FormValue("first"))
			now := entries
			if first > 0 {
				now = entries[deleted:]
			}
			_ = json.NewEncoder(w).Encode(now[min(first, len(now)):min(first+pageSize, len(now))])
		})
		got, err := list(t.Context(), a, viewUsers, "/users", strconv.Itoa)
		if joins != (err == nil) || joins && !slices.Equal(got, entries) {
			t.Errorf("%d deleted: %d entries, %v", deleted, len(got), err)
		}
	}
}

func TestExpiredTokenIsRenewedOnce(t *testing.T) {
	var served atomic.Int32
	a := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if served.Add(1) > 5 && r.Header.Get("Authorization") == "Bearer 1" || r.Host != "sso.test" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = fmt.Fprint(w, "1")
	})
	a.host = "sso.test"
	err := each(t.Context(), make([]int, 30), func(ctx context.Context, n *int) error { return a.get(ctx, viewUsers, "/", n) })
	if token, _ := a.tokens.Token(t.Context()); err != nil || token != "2" {
		t.Errorf("ended with token %s: %v", token, err)
	}
}

func TestFailedLoginIsNotRepeated(t *testing.T) {
	logins := 0
	a := &api{tokens: login.NewSource(func(context.Context) (login.Token, error) {
		logins++
		return login.Token{}, errors.New("wrong password")
	}, login.NeverRetry)}
	for range 3 {
		if a.get(t.Context(), viewUsers, "/", nil) == nil || logins != 1 {
			t.Fatalf("no error, or %d logins", logins)
		}
	}
}

func TestBadRepliesNameTheCauseAndQuoteNothing(t *testing.T) {
	for status, want := range map[int]string{200: "not that of", 401: "expired", 403: "lacks view-users", 404: "deleted", 503: "failing"} {
		a := serve(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, `{"secret": "hush"}`, status) })
		err := a.get(t.Context(), viewUsers, "/users", new([]int))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("HTTP %d: %v", status, err)
		}
	}
}

func TestAdminPermissionsNeedTheRolesShown(t *testing.T) {
	for payload, trusted := range map[string]bool{
		`{"iss": "https://sso.test/realms/master"}`:                                            true,
		`{"iss": "https://sso.test/realms/shop"}`:                                              false,
		`{"resource_access": {"realm-management": {"roles": ["view-clients"]}}}`:               false,
		`{"resource_access": {"realm-management": {"roles": ["view-clients", "view-users"]}}}`: true,
	} {
		encode := base64.RawURLEncoding.EncodeToString
		token := encode([]byte(`{"alg":"RS256"}`)) + "." + encode([]byte(payload)) + ".c2ln"
		r := reader{api: &api{tokens: login.Fixed(token)}, finePermissions: true, realm: export.Realm{Name: "shop"}}
		if err := r.checkNotFiltered(t.Context()); trusted != (err == nil) {
			t.Errorf("%s: %v", payload, err)
		}
	}
}
