package bench

import (
	"context"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
)

// BenchmarkSync follows a real Keycloak, in whose past there are logouts and a removed role.
func BenchmarkSync(b *testing.B) {
	// Going round more tokens than are remembered makes each one new.
	const remembered, distinct = 100, 300
	realm := testenv.Keycloak(b).Personas(b)
	for range 100 {
		realm.Logout(b, realm.Session(b, testenv.Dave))
	}
	realm.Admin(b, http.MethodDelete, "/users/"+realm.UserID(b, testenv.Eve)+"/role-mappings/realm", nil, nil)
	follow := func(mode umaauthz.SyncMode) *umaauthz.Authorizer {
		a := open(b, umaauthz.Config{
			KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID, CacheTTL: time.Hour, CacheMaxSize: remembered,
			Sync: mode, ServiceClientSecret: "caipe-platform-dev-secret",
		})
		await(b, "the feed was live", func() bool { s := a.Status().Sync; return s.State == "live" && (s.Local == nil || s.Local.On) })
		return a
	}
	tokens := make([]string, distinct)
	for n := range tokens {
		tokens[n] = realm.Token(b, testenv.Alice)
	}

	b.Run("Cached", func(b *testing.B) {
		a := follow(umaauthz.SyncEvents)
		expect(b, a, tokens[0], umaauthz.SourceKeycloak)
		reportHits(b, a, tokens[:1])
	})
	a := follow(umaauthz.SyncLocal)
	deciding := func(b *testing.B, tokens []string, allowed bool) func(int) {
		next := 0
		return func(n int) {
			for range n {
				if d := a.Require(context.Background(), tokens[next%len(tokens)], resource, scope); d.Source != umaauthz.SourceLocal || d.Allowed != allowed {
					b.Fatal(d, a.Status().Sync.Local)
				}
				next++
			}
		}
	}
	b.Run("LocalAllow", func(b *testing.B) { ratio.Report(b, turn, hashing(tokens[:1], 0), deciding(b, tokens[:1], true)) })
	b.Run("LocalDenial", func(b *testing.B) {
		bob := []string{realm.Token(b, testenv.Bob)}
		ratio.Report(b, turn, hashing(bob, 0), deciding(b, bob, false))
	})
	b.Run("LocalNewToken", func(b *testing.B) {
		reply, err := http.Get(realm.Issuer() + "/protocol/openid-connect/certs")
		must(b, err)
		defer reply.Body.Close()
		jwks, err := io.ReadAll(reply.Body)
		must(b, err)
		ratio.Report(b, 20, verifying(b, jwks, tokens[0]), deciding(b, tokens, true))
	})
}
