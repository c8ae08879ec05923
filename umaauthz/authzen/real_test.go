package authzen_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/authzen"
	"github.com/umaauthz/rbac/umaauthz/backendtest"
)

func TestARealCerbos(t *testing.T) {
	t.Parallel()
	cerbos := testenv.Cerbos(t, filepath.Join(testenv.Root(), "testdata", "policies", "cerbos"), "server.requestLimits.maxResourcesPerRequest=10")
	proxy, realm := testenv.NewProxy(t, cerbos.URL), testenv.Keycloak(t).Personas(t)
	env := realm.Env()
	env["AUTHZ_PROVIDER"], env["AUTHZEN_URL"] = "authzen", proxy.URL
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
	must(t, err)
	backend, owner := backendOf(t, authzen.Config{URL: cerbos.URL, Search: pairs("doc#read")}), query("")
	owner.Attributes = map[string]any{"owner_id": "u1"}

	// Both a batch within the server's limit and one over it keep their order.
	for _, n := range []int{4, 30} {
		var asked []umaauthz.Pair
		for _, doc := range docs(n) {
			asked = append(asked, doc, umaauthz.Pair{Resource: doc.Resource, Scope: "delete"})
		}
		if got := outcomes(backend.DecideAll(t.Context(), owner, asked)); got+" " != strings.Repeat("allow deny ", n) {
			t.Errorf("%d documents: %s", n, got)
		}
	}
	if _, _, err := backend.Permissions(t.Context(), owner); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Cerbos has no search, but the list's error is %v", err)
	}

	fail := func(mode testenv.Mode) func(testing.TB) {
		return func(t testing.TB) {
			proxy.Set(t, mode)
			t.Cleanup(func() { proxy.Set(t, testenv.Pass) })
		}
	}
	backendtest.Run(t, backendtest.Subject{
		Config: cfg, Caller: umaauthz.Request{Token: realm.Token(t, testenv.Carol), Attributes: owner.Attributes},
		Allowed: pairs("rag#query", "rag#ingest"), Denied: pairs("rag#admin", "rag:other#query", "rag:_#query", "rag#*", "doc:d1#read"),
		Down: fail(testenv.Refuse), Hang: fail(testenv.Hang),
		Misconfigure: func(t testing.TB, cfg *umaauthz.Config) error {
			cfg.Backend = backendOf(t, authzen.Config{URL: proxy.URL + "/misspelt"})
			return nil
		},
	})
}

func TestSearchOnARealOpenFGA(t *testing.T) {
	t.Parallel()
	server := testenv.Start(t, func(ctx context.Context, o devserver.Options) (_ *devserver.Server, err error) {
		if o.Port, err = devserver.FreePort(); err != nil {
			return nil, err
		}
		flags := []string{"--experimentals=authzen", fmt.Sprint("--authzen-base-url=http://127.0.0.1:", o.Port)}
		return devserver.StartOpenFGA(ctx, o, append(flags, testenv.OpenFGAKey("key")...)...)
	})
	store := openfgatest.Server{URL: server.URL, Token: "key"}.NewStore(t, "docs", `{"schema_version": "1.1", "type_definitions": [{"type": "user"},
		{"type": "doc", "relations": {"read": {"this": {}}}, "metadata": {"relations": {"read": {"directly_related_user_types": [{"type": "user"}]}}}}]}`)
	store.Write(t, "user:u1 read doc:d1", "user:u1 read doc:_", "user:u2 read doc:d2")
	env := map[string]string{"AUTHZEN_URL": server.URL + "/stores/" + store.ID, "AUTHZEN_TOKEN": "key", "AUTHZEN_SEARCH": "doc#read"}
	backend := backendOf(t, authzen.ConfigFromLookup(func(name string) string { return env[name] }))

	granted, truncated, err := backend.Permissions(t.Context(), query(""))
	if len(granted) != 2 || !slices.Contains(granted, pairs("doc#read")[0]) || !slices.Contains(granted, pairs("doc:d1#read")[0]) || truncated || err != nil {
		t.Errorf("got %v, %t, %v", granted, truncated, err)
	}
	asked := pairs("doc:d1#read", "doc:d2#read", "doc#read", "team:t1#read", "doc:a b#read")
	if got := outcomes(backend.DecideAll(t.Context(), query(""), asked)); got != "allow deny allow error error" {
		t.Errorf("the batch gave %s", got)
	}
}
