package integration_test

import (
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// untrusted returns tokens that all claim Alice's role or address, none of which may be believed.
func untrusted(t *testing.T, realm, other *testenv.Realm) map[string]string {
	t.Helper()
	expired := shortLived(t, realm, testenv.Alice)
	alice, bob := realm.Session(t, testenv.Alice), realm.Token(t, testenv.Bob)
	outlive(t, expired)
	return map[string]string{
		"expired":        expired,
		"edited expiry":  edit(t, expired, payload, map[string]any{"exp": 4102444800}),
		"edited roles":   edit(t, bob, payload, map[string]any{"realm_access": map[string]any{"roles": []string{"admin"}}}),
		"edited email":   edit(t, bob, payload, map[string]any{"email": aliceEmail}),
		"edited to HMAC": edit(t, alice.Access, header, map[string]any{"alg": "HS256"}),
		"unsigned":       unsigned(t, alice.Access),
		"no algorithm":   edit(t, alice.Access, header, map[string]any{"alg": nil}),
		"ID":             alice.ID,
		"refresh":        alice.Refresh,
		"other realm":    other.Token(t, testenv.Alice),
	}
}

func TestBadTokensGainNothing(t *testing.T) {
	t.Parallel()
	server := testenv.Keycloak(t)
	network := testenv.NewProxy(t, server.URL)
	realm := server.Personas(t).Via(network.URL)
	bad := untrusted(t, realm, server.Personas(t).Via(network.URL))
	alice, ended := realm.Token(t, testenv.Alice), realm.Session(t, testenv.Alice)
	fallback := serviceWithKeys(t, realm.Env(), withFallback())
	both := serviceWithKeys(t, realm.Env(), withFallback(), withBootstrap(aliceEmail))

	t.Run("logged out", func(t *testing.T) {
		expect(t, both.Require(t.Context(), ended.Access, "audit_log", "delete"), byBootstrap)
		realm.Logout(t, ended)
		// Keycloak must judge the token before the names, or an unknown name would open the override.
		for _, pair := range [][2]string{{"admin_ui", "view"}, {"audit_log", "delete"}, {"admin_ui", "nope"}, {"nope", "view"}} {
			expect(t, both.Require(t.Context(), ended.Access, pair[0], pair[1]), rejected)
		}
		expect(t, viewAdminUI(t, fallback, ended.Access), rejected)
	})

	for name, token := range bad {
		t.Run("Keycloak answers/"+name, func(t *testing.T) {
			for _, scope := range []string{"view", "nope"} {
				d := both.Require(t.Context(), token, "admin_ui", scope)
				want := rejected
				if d.Outage && (name == "unsigned" || name == "no algorithm") {
					want = unavailable // These can draw a 500.
				}
				expect(t, d, want)
				if d.Caller.Known {
					t.Errorf("the caller is taken for %v", d.Caller)
				}
			}
		})
	}

	for outage, mode := range map[string]testenv.Mode{"refused": testenv.Refuse, "reset": testenv.Reset} {
		network.Set(t, mode)
		expect(t, viewAdminUI(t, fallback, alice), byFallback)
		expect(t, viewAdminUI(t, both, alice), byBootstrap)
		for name, token := range bad {
			t.Run(outage+"/"+name, func(t *testing.T) {
				expect(t, viewAdminUI(t, fallback, token), unavailable)
				expect(t, viewAdminUI(t, both, token), unavailable)
			})
		}
	}
}
