package bench

import (
	"log/slog"
	"maps"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/openfga"
)

// BenchmarkTwoEngines compares an uncached check on Keycloak and OpenFGA with one on the slower alone.
// On loopback both servers compete for the cores, so it also times two separate Authorizers that are
// asked at once, which shows how much of the ratio is the machine's.
func BenchmarkTwoEngines(b *testing.B) {
	realm := testenv.Keycloak(b).Personas(b)
	store := openfgatest.Server{URL: testenv.OpenFGA(b).URL}.Personas(b, "personas", map[string]string{testenv.Bob: realm.UserID(b, testenv.Bob)})
	slower, both, apart := twoEngines(b, realm, store)
	both(2000) // Java compiles the path meanwhile.
	b.Run("Loopback", func(b *testing.B) { ratio.Report(b, 10, slower(), both) })
	b.Run("Apart", func(b *testing.B) { ratio.Report(b, 10, slower(), apart) })
	b.Run("Nearby", func(b *testing.B) {
		nearby := func(target string) string {
			proxy := testenv.NewProxy(b, target)
			proxy.Set(b, testenv.Nearby)
			return proxy.URL
		}
		store.URL = nearby(store.URL)
		slower, both, _ := twoEngines(b, realm.Via(nearby(realm.URL)), store)
		ratio.Report(b, 10, slower(), both)
	})
}

func twoEngines(b *testing.B, realm *testenv.Realm, store openfgatest.Store) (slower func() func(int), both, apart func(int)) {
	token := realm.Token(b, testenv.Bob)
	checks := func(provider string) func(int) {
		env := realm.Env()
		maps.Copy(env, store.Env())
		env["AUTHZ_PROVIDER"], env["RBAC_CACHE_TTL_SECONDS"] = provider, "0"
		cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
		must(b, err)
		cfg.Logger = slog.New(slog.DiscardHandler)
		authz := open(b, cfg)
		return func(n int) {
			for range n {
				if d := authz.Require(b.Context(), token, "rag", "query"); !d.Allowed {
					b.Error(d)
				}
			}
		}
	}
	keycloak, openFGA := checks("keycloak"), checks("openfga")
	slower = func() func(int) {
		if ratio.Time(openFGA, 200) > ratio.Time(keycloak, 200) {
			return openFGA
		}
		return keycloak
	}
	apart = func(n int) {
		for range n {
			var other sync.WaitGroup
			other.Go(func() { openFGA(1) })
			keycloak(1)
			other.Wait()
		}
	}
	return slower, checks("keycloak,openfga"), apart
}
