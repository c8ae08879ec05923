package realm_test

import (
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/realm"
)

const shop = `{"realm": "shop", "enabled": true, "roles": {"realm": [{"name": "admin"}]},
	"users": [{"username": "ann", "enabled": true, "realmRoles": ["admin"]}, {"username": "bob", "enabled": true}],
	"clients": [{"clientId": "cli", "defaultClientScopes": []}, {"clientId": "other", "authorizationServicesEnabled": true},
	{"clientId": "app", "authorizationServicesEnabled": true, "authorizationSettings": {
		"resources": [{"name": "doc", "scopes": [{"name": "view"}, {"name": "edit"}]}],
		"policies": [
			{"name": "admins", "type": "role", "config": {"roles": "[{\"id\":\"admin\"}]"}},
			{"name": "custom", "type": "script-custom.js"},
			{"name": "viewing", "type": "scope", "config": {"scopes": "[\"view\"]", "applyPolicies": "[\"admins\"]"}},
			{"name": "editing", "type": "scope", "config": {"scopes": "[\"edit\"]", "applyPolicies": "[\"custom\"]"}}]}}]}`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestOptions(t *testing.T) {
	if _, err := realm.Parse([]byte(shop), realm.Options{}); err == nil || !strings.Contains(err.Error(), "`other`, `app`") {
		t.Errorf("without a client: %v", err)
	}
	for through, want := range map[string]realm.Verdict{"": realm.Allow, "cli": realm.Deny} {
		r := must(realm.Parse([]byte(shop), realm.Options{Client: "app", TokenClient: through}))
		if got := must(r.User("ann")).Decide("doc", "view"); got.Verdict != want {
			t.Errorf("through %q: %+v", through, got)
		}
	}
}

func TestExplain(t *testing.T) {
	r := must(realm.Parse([]byte(shop), realm.Options{Client: "app"}))
	got := string(must(json.Marshal(must(r.User("bob")).Explain("doc", "view"))))
	want := strings.ReplaceAll(`{"verdict":"deny","cause":"refused by permission 'viewing'","permissions":[{"name":"viewing","type":"scope",`+
		`"vote":"deny","fact":"0 of 1 policies pass, and UNANIMOUS needs 1","policies":[{"name":"admins","type":"role","vote":"deny",`+
		`"fact":"the token lacks realm role 'admin'"}]}],"remedies":["needs realm role 'admin'"]}`, "'", "`")
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if _, err := r.User("zed"); err == nil {
		t.Error("found a user that the realm lacks")
	}
}

func TestGrantsMatchTheRecording(t *testing.T) {
	const stem = "../../testdata/keycloak/realms/01."
	var want struct {
		Users map[string]struct{ Allowed []string }
	}
	if err := json.Unmarshal(must(os.ReadFile(stem+"decisions.json")), &want); err != nil {
		t.Fatal(err)
	}
	r := must(realm.Load(stem+"realm.json", realm.Options{}))
	if len(r.Users()) != 9 || r.Users()[8] != "service-account-app" || !slices.Contains(r.Pairs(), umaauthz.Pair{Resource: "portal"}) {
		t.Fatalf("users %v, pairs %v", r.Users(), r.Pairs())
	}
	for name := range want.Users {
		allowed, unknown := must(r.User(name)).Grants()
		for _, pair := range r.Pairs() {
			if slices.Contains(allowed, pair) != slices.Contains(want.Users[name].Allowed, pair.String()) || len(unknown) > 0 {
				t.Errorf("%s, %s: allowed %v, unknown %v", name, pair, allowed, unknown)
			}
		}
	}
}

func TestBackend(t *testing.T) {
	backend := must(realm.Parse([]byte(shop), realm.Options{Client: "app"})).Backend()
	authz := must(umaauthz.New(umaauthz.Config{Backend: backend, Logger: slog.New(slog.DiscardHandler)}))
	defer authz.Close(t.Context())
	admin := map[string]any{"sub": "1", "realm_access": map[string]any{"roles": []string{"admin"}}}
	for _, c := range []struct {
		claims map[string]any
		scope  string
		reason umaauthz.Reason
		detail string
	}{
		{admin, "view", "OK", ""},
		{map[string]any{"sub": "2"}, "view", "DENY_NO_CAPABILITY", "needs realm role `admin`"},
		{admin, "print", "DENY_NO_CAPABILITY", "no scope `print`"},
		{admin, "edit", "DENY_PDP_UNAVAILABLE", "is a script"},
	} {
		got := authz.Check(t.Context(), umaauthz.Request{Claims: c.claims, Resource: "doc", Scope: c.scope})
		if got.Reason != c.reason || got.Source != umaauthz.SourceLocal || !strings.Contains(got.Detail, c.detail) {
			t.Errorf("%s: %+v", c.scope, got)
		}
	}
	query := umaauthz.Query{Claims: admin, Resource: "doc", Scope: "edit"}
	if _, err := backend.Decide(t.Context(), query); !errors.Is(err, realm.ErrCannotTell) || errors.Is(err, umaauthz.ErrOutage) {
		t.Errorf("cannot tell gave %v", err)
	}
	granted, truncated, err := backend.(umaauthz.Lister).Permissions(t.Context(), query)
	if !slices.Equal(granted, []umaauthz.Pair{{Resource: "doc", Scope: "view"}}) || !truncated || err != nil {
		t.Errorf("listed %v, %v, %v", granted, truncated, err)
	}
}
