package umaauthztest_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestVarsFillARealmFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "realm.yaml")
	const file = "realm: ${REALM:other}\nenabled: true\nclients: [{clientId: api, authorizationSettings: {}}]"
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	kc := umaauthztest.NewServer(t, umaauthztest.WithRealmFile(path), umaauthztest.WithVars(map[string]string{"REALM": "shop"}))
	if got := kc.Config().Realm; got != "shop" {
		t.Errorf("the realm is %q", got)
	}
}

func TestARealmFileDecidesUnlessOverruled(t *testing.T) {
	path := filepath.Join(testenv.Root(), "testdata/realm.json")
	kc := umaauthztest.NewServer(t, umaauthztest.WithRealmFile(path))
	bob := kc.TokenFor("bob_chat_user")

	cfg := kc.Config()
	cfg.DisableCache = true
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = authz.Close(context.Background()) })
	want := func(allowed bool, token, resource, scope string) {
		t.Helper()
		if d := authz.Require(t.Context(), token, resource, scope); d.Allowed != allowed || !allowed && d.Reason != umaauthz.ReasonNoCapability {
			t.Errorf("%s#%s: got %+v", resource, scope, d)
		}
	}
	for _, c := range testenv.PersonaCases() {
		want(c.Allowed, kc.TokenFor(strings.Replace(c.Persona, testenv.Frank, "service-account-"+testenv.Frank, 1)), c.Resource, c.Scope)
	}

	kc.Grant(testenv.Bob, "rag#admin", "rag#fresh", "fresh#view")
	kc.Revoke(testenv.Bob, "rag#query")
	want(true, bob, "rag", "admin")
	want(true, bob, "rag", "fresh")
	want(true, bob, "fresh", "view")
	want(false, bob, "rag", "query")
	want(true, bob, "supervisor", "invoke")
	want(true, kc.TokenFor(testenv.Carol), "rag", "query")
	want(false, kc.TokenFor(testenv.Alice), "rag", "fresh")

	want(true, kc.Token(umaauthztest.User{Name: "zed", Roles: []string{"admin"}}), "admin_ui", "view")
	want(false, kc.Token(umaauthztest.User{Name: testenv.Alice}), "admin_ui", "view")
}

func TestLinksNeitherCobraNorProviders(t *testing.T) {
	deps := func(pkg string) []string {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", pkg).Output()
		if err != nil {
			t.Fatal(err)
		}
		return strings.Fields(string(out))
	}
	library := deps("..")
	for _, path := range deps(".") {
		// Providers register themselves from the packages below umaauthz.
		added := strings.Contains(path, "/rbac/umaauthz/") && !strings.HasSuffix(path, "/umaauthztest") && !slices.Contains(library, path)
		if added || strings.Contains(path, "spf13") {
			t.Errorf("links %s", path)
		}
	}
}
