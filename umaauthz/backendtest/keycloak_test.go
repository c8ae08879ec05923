package backendtest_test

import (
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/backendtest"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func wrongResourceServer(_ testing.TB, cfg *umaauthz.Config) error {
	cfg.ResourceServerID = "misspelt"
	return nil
}

func TestKeycloakStandIn(t *testing.T) {
	server := umaauthztest.NewServer(t)
	server.Grant("bob", "rag#query", "skill#view")
	server.Define("rag#ingest", "admin_ui#view")
	backendtest.Run(t, backendtest.Subject{
		Config:       server.Config(),
		Caller:       umaauthz.Request{Token: server.Token(umaauthztest.User{Name: "bob", Roles: []string{"chat_user"}})},
		Allowed:      []umaauthz.Pair{{Resource: "rag", Scope: "query"}, {Resource: "skill", Scope: "view"}},
		Denied:       []umaauthz.Pair{{Resource: "rag", Scope: "ingest"}, {Resource: "admin_ui", Scope: "view"}},
		Misconfigure: wrongResourceServer,
		Down:         func(t testing.TB) { server.Down(); t.Cleanup(server.Up) },
		Hang:         func(t testing.TB) { server.Hang(); t.Cleanup(server.Up) },
	})
}

func TestRealKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	proxy := testenv.NewProxy(t, realm.URL)
	realm = realm.Via(proxy.URL)
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return realm.Env()[name] })
	if err != nil {
		t.Fatal(err)
	}
	pairs := map[bool][]umaauthz.Pair{}
	for _, c := range testenv.PersonaCases() {
		if c.Persona == testenv.Eve {
			pairs[c.Allowed] = append(pairs[c.Allowed], umaauthz.Pair{Resource: c.Resource, Scope: c.Scope})
		}
	}
	fail := func(mode testenv.Mode) func(testing.TB) {
		return func(t testing.TB) {
			proxy.Set(t, mode)
			t.Cleanup(func() { proxy.Set(t, testenv.Pass) })
		}
	}
	backendtest.Run(t, backendtest.Subject{
		Config: cfg, Caller: umaauthz.Request{Token: realm.Token(t, testenv.Eve)}, Allowed: pairs[true], Denied: pairs[false],
		Misconfigure: wrongResourceServer, Down: fail(testenv.Refuse), Hang: fail(testenv.Hang),
	})
}
