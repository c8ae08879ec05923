package objects_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

// mocked returns a Store whose logins succeed, and whose other requests go to the handler.
func mocked(t *testing.T, cfg umaauthz.Config, handler http.HandlerFunc) *objects.Store {
	var logins atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if strings.HasSuffix(r.URL.Path, "/token") {
			http.SetCookie(w, &http.Cookie{Name: "session", Value: "1", Path: "/"})
			fmt.Fprintf(w, `{"access_token": "service-token-%d"}`, logins.Add(1))
		} else {
			handler(w, r)
		}
	}))
	t.Cleanup(server.Close)
	cfg.KeycloakURL, cfg.ResourceServerID, cfg.ServiceClientSecret, cfg.Logger = server.URL, "api", secret, cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	store, err := objects.New(cfg, nil)
	must(t, err)
	t.Cleanup(store.Close)
	return store
}

func TestNewNamesTheWrongSetting(t *testing.T) {
	for text, edit := range map[string]func(*umaauthz.Config){
		"KEYCLOAK_URL":                      func(cfg *umaauthz.Config) { cfg.KeycloakURL = "" },
		"KEYCLOAK_RESOURCE_SERVER_ID":       func(cfg *umaauthz.Config) { cfg.ResourceServerID = "" },
		"RBAC_SERVICE_CLIENT_SECRET":        func(cfg *umaauthz.Config) { cfg.ServiceClientSecret = "" },
		`RBAC_SERVICE_CLIENT_ID is "other"`: func(cfg *umaauthz.Config) { cfg.ServiceClientID = "other" },
		"RBAC_EXACT_SCOPES":                 func(cfg *umaauthz.Config) { cfg.UnsafeSkipScopeConfirmation = true },
		"another engine":                    func(cfg *umaauthz.Config) { cfg.Backend = struct{ umaauthz.Backend }{} },
	} {
		cfg := umaauthz.Config{KeycloakURL: "https://sso.example.com", ResourceServerID: "api", ServiceClientID: "api", ServiceClientSecret: secret}
		edit(&cfg)
		_, err := objects.New(cfg, nil)
		wantError(t, err, nil, text)
	}
}

func TestBadArgumentsSendNothing(t *testing.T) {
	unasked := func(_ http.ResponseWriter, r *http.Request) { t.Errorf("Keycloak was sent %s", r.URL) }
	strict, wide := mocked(t, umaauthz.Config{}, unasked), mocked(t, umaauthz.Config{NameRules: umaauthz.NameRulesKeycloak}, unasked)
	ctx := t.Context()
	create := func(store *objects.Store, name, owner, kind string, scopes ...string) error {
		return store.Create(ctx, objects.Object{Name: name, Owner: owner, Type: kind, Scopes: scopes})
	}
	list := func(page objects.Page) error {
		_, _, err := strict.List(ctx, page)
		return err
	}
	_, _, badQuery := strict.Grants(ctx, objects.Query{Scope: "a,b"}, objects.Page{})
	for _, c := range []struct {
		err  error
		text string
	}{
		{create(strict, "report", "u", "", "view"), "bare"},
		{create(wide, "report", "u", "", "view"), "bare"},
		{create(wide, "0B2F6C1E-8d7a-4c55-9a3e-5f1d2c3b4a59", "u", "", "view"), "UUID"},
		{create(strict, "My Report", "u", "", "view"), "RBAC_NAME_RULES"},
		{create(wide, "resource-type:doc", "u", "", "view"), "every resource"},
		{create(wide, "doc:1", "u", "", "view,edit"), "comma"},
		{create(wide, "doc:1", "u", ""), "1 to 32"},
		{create(wide, "doc:1", "u", "", strings.Split("abcdefghijklmnopqrstuvwxyz0123456", "")...), "has 33"},
		{create(wide, "doc:1", "", "", "view"), "owner's id is empty"},
		{create(wide, "doc:1", strings.Repeat(secret, 30), "", "view"), "300 bytes"},
		{create(wide, "doc:1", "u", "a\nb", "view"), "control character"},
		{create(wide, "doc:1", "u", "umaauthz.signal", "view"), "reserved"},
		{strict.Share(ctx, "doc:1", "", "u"), "scope is empty"},
		// Keycloak reads an empty filter as none, and would list anyone's ticket.
		{strict.Unshare(ctx, "doc:1", "view", ""), "id is empty"},
		{strict.Delete(ctx, ""), "name is empty"},
		{wide.Delete(ctx, " "), "white space"},
		{list(objects.Page{Size: 1001}), "1 to 1000"},
		{list(objects.Page{Size: -1}), "1 to 1000"},
		{list(objects.Page{After: "-1"}), "start"},
		{badQuery, "comma"},
	} {
		wantError(t, c.err, objects.ErrInvalid, c.text)
		if strings.Contains(fmt.Sprint(c.err), secret) {
			t.Errorf("the error repeats its argument: %v", c.err)
		}
	}
}

// Each reply is tried on a search, and on a typed call of gocloak's.
func TestOddRepliesAreErrors(t *testing.T) {
	const object = `[{"_id": "1", "name": "doc:1", "ownerManagedAccess": true, "scopes": [{"name": "view"}],
		"attributes": {"umaauthz.owner": ["ann"], "umaauthz.version": ["1"]}}]`
	for _, c := range []struct {
		status     int
		body, text string
		outage     bool
	}{
		{302, "", "redirects", false},
		{200, "<html>", "not one of Keycloak's", false},
		{200, strings.Repeat(" ", 33<<20), "larger than", false},
		{404, "<html>", "KEYCLOAK_URL", false},
		{429, "", "too busy", false},
		{400, `{"error": "invalid_scope", "error_description": "Scope [permission already exists] is invalid"}`, "invalid_scope", false},
		{401, `{"error": "bad TOKEN"}`, "HTTP 401", false},
		{403, `{"error": "invalid_scope", "error_description": "Requires uma_protection scope."}`, "lacks the role uma_protection", false},
		{503, "", "failing", true},
		{0, "", "in time", true},
	} {
		for _, path := range []string{"/resource_set", "/ticket"} {
			cfg := umaauthz.Config{Timeout: time.Minute}
			if c.status == 0 {
				cfg.Timeout = 100 * time.Millisecond
			}
			err := mocked(t, cfg, func(w http.ResponseWriter, r *http.Request) {
				if !strings.HasSuffix(r.URL.Path, path) {
					_, _ = io.WriteString(w, object)
					return
				}
				if c.status == 0 {
					<-r.Context().Done()
				}
				w.Header().Set("Location", "/elsewhere")
				w.WriteHeader(cmp.Or(c.status, 200))
				_, _ = io.WriteString(w, strings.Replace(c.body, "TOKEN", strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), 1))
			}).Unshare(t.Context(), "doc:1", "view", "bob")
			wantError(t, err, nil, c.text)
			if errors.Is(err, umaauthz.ErrOutage) != c.outage || strings.Contains(fmt.Sprint(err), "service-token") {
				t.Errorf("%d from %s gives %v", c.status, path, err)
			}
		}
	}
}

func TestRequestsHaveTheHostAndARenewedToken(t *testing.T) {
	store := mocked(t, umaauthz.Config{KeycloakHost: "sso.example.com", Realm: "a b"}, func(w http.ResponseWriter, r *http.Request) {
		if r.Host != "sso.example.com" || len(r.Cookies()) > 0 || !strings.HasPrefix(r.URL.Path, "/realms/a b/authz/") {
			t.Errorf("got %s%s with the cookies %v", r.Host, r.URL.Path, r.Cookies())
		}
		if r.Header.Get("Authorization") == "Bearer service-token-1" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = io.WriteString(w, "[]")
	})
	_, _, err := store.Grants(t.Context(), objects.Query{}, objects.Page{})
	must(t, err)

	ended, cancel := context.WithDeadline(t.Context(), time.Now())
	defer cancel()
	if _, err := store.Get(ended, "doc:1"); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, umaauthz.ErrOutage) {
		t.Errorf("a caller's own deadline gives %v", err)
	}
}

func TestAPageOfOtherResourcesEndsEarly(t *testing.T) {
	store := mocked(t, umaauthz.Config{}, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `[{"name": "a"}, {"name": "b"}]`)
	})
	if listed, next, err := store.List(t.Context(), objects.Page{Size: 1}); len(listed) > 0 || next != "20" || err != nil {
		t.Errorf("got %v, %q, %v", listed, next, err)
	}
}

func TestOnlyAnUnansweredWriteMayHaveHappened(t *testing.T) {
	for _, c := range []struct {
		request string // the one that fails
		status  int    // 0 drops the connection
		want    string
	}{
		{"GET resource_set", 400, ""},
		{"GET resource_set", 0, ""},
		{"POST resource_set", 400, ""},
		{"POST resource_set", 403, ""},
		{"POST resource_set", 0, "may have been created"},
		{"POST resource_set", 504, "may have been created"},
		{"POST ticket", 400, "only partly created"},
		{"POST ticket", 0, "may have been created"},
	} {
		var log logBuffer
		err := mocked(t, umaauthz.Config{Logger: log.logger()}, func(w http.ResponseWriter, r *http.Request) {
			method, path, _ := strings.Cut(c.request, " ")
			switch fails := r.Method == method && strings.HasSuffix(r.URL.Path, path); {
			case fails && c.status == 0:
				panic(http.ErrAbortHandler)
			case fails:
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, `{"error": "not_supported", "error_description": "Remote management is disabled."}`)
			case r.Method == http.MethodGet:
				_, _ = io.WriteString(w, "[]")
			default:
				_, _ = io.WriteString(w, `{"_id": "1"}`)
			}
		}).Create(t.Context(), objects.Object{Name: "doc:1", Owner: "ann", Scopes: []string{"view"}})
		if got := log.String(); err == nil || !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%d to %s gives %v, and the log %q", c.status, c.request, err, got)
		}
	}
}
