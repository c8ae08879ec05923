package bench

import (
	"log/slog"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/openfga"
)

// BenchmarkTwoEngines compares an uncached check on Keycloak and OpenFGA with one on the slower alone.
func BenchmarkTwoEngines(b *testing.B) {
	realm := testenv.Keycloak(b).Personas(b)
	store := openfgatest.Server{URL: testenv.OpenFGA(b).URL}.Personas(b, "personas", map[string]string{testenv.Bob: realm.UserID(b, testenv.Bob)})
	token := realm.Token(b, testenv.Bob)
	checks := func(provider string) func(int) {
		env := realm.Env()
		for name, value := range store.Env() {
			env[name] = value
		}
		env["AUTHZ_PROVIDER"], env["RBAC_CACHE_TTL_SECONDS"] = provider, "0"
		cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] })
		must(b, err)
		cfg.Logger = slog.New(slog.DiscardHandler)
		authz := open(b, cfg)
		return func(n int) {
			for range n {
				if d := authz.Require(b.Context(), token, "rag", "query"); !d.Allowed {
					b.Fatal(d)
				}
			}
		}
	}
	keycloak, openFGA, both := checks("keycloak"), checks("openfga"), checks("keycloak,openfga")
	const warmUp, turn = 2000, 10
	both(warmUp)
	slower := keycloak
	if ratio.Time(openFGA, warmUp/10) > ratio.Time(keycloak, warmUp/10) {
		slower = openFGA
	}
	ratio.Report(b, turn, slower, both)
}
