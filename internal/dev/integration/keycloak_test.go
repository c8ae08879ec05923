package integration_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

var keycloakNames = env{"RBAC_NAME_RULES": "keycloak"}

func TestCAIPE(t *testing.T) {
	t.Parallel()
	realm := testenv.Keycloak(t).CAIPE(t)
	t.Run("all 190 decisions", func(t *testing.T) { caipeDecisions(t, realm) })
	t.Run("where Go differs", func(t *testing.T) { caipeDifferences(t, realm) })
}

func caipeDecisions(t *testing.T, realm *testenv.Realm) {
	var decisions struct {
		Allowed map[string][]string
		Pairs   []string
	}
	readJSON(t, recorded("caipe-decisions.json"), &decisions)
	if n := len(decisions.Allowed) * len(decisions.Pairs); n != 190 {
		t.Fatalf("got %d recorded decisions, want 190", n)
	}
	a := service(t, realm.Env(), keycloakNames)
	for user, allowed := range decisions.Allowed {
		token := realm.Token(t, user)
		for _, pair := range decisions.Pairs {
			t.Run(user+"/"+pair, func(t *testing.T) {
				resource, scope, _ := strings.Cut(pair, "#")
				want := noCapability
				if slices.Contains(allowed, pair) {
					want = granted
				}
				expect(t, a.Require(t.Context(), token, resource, scope), want)
			})
		}
	}
}

// caipeDifferences is the contract's last table.
func caipeDifferences(t *testing.T, realm *testenv.Realm) {
	admin, user, ended := realm.Token(t, "admin-user"), realm.Token(t, "standard-user"), realm.Session(t, "admin-user")
	realm.Logout(t, ended)
	moreRoles := edit(t, user, payload, map[string]any{"realm_access": map[string]any{"roles": []string{"admin"}}})
	otherEmail := edit(t, user, payload, map[string]any{"email": "root@example.com", "email_verified": true})
	// Keys from a file are there even for an unknown realm, so only the answer keeps the fallback shut.
	keys := keyFile(t, realm)

	for _, c := range []struct {
		name, token, resource, scope string
		settings                     env
		want                         outcome
		inDetail                     string
	}{
		{"admin", admin, "admin_ui", "view", nil, granted, ""},
		{"logged-out admin", ended.Access, "admin_ui", "view", nil, rejected, ""},
		{"edited roles", moreRoles, "admin_ui", "view", nil, rejected, ""},
		{"edited email", otherEmail, "admin_ui", "view", nil, rejected, ""},
		{"scope that the realm lacks", admin, "admin_ui", "nope", nil, noCapability, "realm lacks"},
		{"unknown realm", admin, "admin_ui", "view", env{"KEYCLOAK_REALM": "nope"}, unavailable, "KEYCLOAK_REALM"},
		{"unknown audience", admin, "admin_ui", "view", env{"KEYCLOAK_RESOURCE_SERVER_ID": "nope"}, unavailable, "KEYCLOAK_RESOURCE_SERVER_ID"},
		{"two scopes", user, "rag", "admin,query", nil, badName, ""},
		{"two scopes, keycloak names", user, "rag", "admin,query", keycloakNames, badName, ""},
		{"long name", user, strings.Repeat("x", 5000), "view", nil, badName, ""},
		{"long name, keycloak names", user, "admin_ui", strings.Repeat("x", 5000), keycloakNames, badName, ""},
		{"dotted scope", admin, "rag", "kb.query", nil, badName, "RBAC_NAME_RULES"},
		{"dotted scope, keycloak names", admin, "rag", "kb.query", keycloakNames, granted, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			a := service(t, realm.Env(), withFallback(), withBootstrap("root@example.com"), keys, c.settings)
			expect(t, a.Require(t.Context(), c.token, c.resource, c.scope), c.want, c.inDetail)
		})
	}
}

func TestWrongSetUpIsNoOutage(t *testing.T) {
	t.Parallel()
	realm := testenv.Keycloak(t).Personas(t)
	a, alice := serviceWithKeys(t, realm.Env(), withFallback()), realm.Token(t, testenv.Alice)
	for _, c := range []struct {
		field        string
		wrong, right any
		inDetail     []string
	}{
		{"enabled", false, true, []string{"disabled", "KEYCLOAK_REALM"}},
		{"sslRequired", "all", "external", []string{"HTTPS", "KEYCLOAK_URL"}},
	} {
		t.Run(c.field, func(t *testing.T) {
			changeRealm(t, realm, c.field, c.wrong)
			expect(t, viewAdminUI(t, a, alice), unavailable, c.inDetail...)
			changeRealm(t, realm, c.field, c.right)
			expect(t, viewAdminUI(t, a, alice), granted)
		})
	}
	t.Run("a trailing slash works", func(t *testing.T) {
		expect(t, viewAdminUI(t, service(t, realm.Env(), env{"KEYCLOAK_URL": realm.URL + "/"}), alice), granted)
	})
}

func TestPublicIssuerAndInternalURL(t *testing.T) {
	t.Parallel()
	internal := testenv.Keycloak(t).Personas(t)
	front := testenv.NewProxy(t, internal.URL)
	public := internal.Via(front.URL)
	alice, dave := public.Token(t, testenv.Alice), public.Token(t, testenv.Dave)
	front.Set(t, testenv.Refuse) // A cluster often cannot reach its own public address.

	expect(t, viewAdminUI(t, service(t, internal.Env()), alice), rejected, public.Issuer(), internal.Issuer(), "RBAC_KEYCLOAK_HOST")
	a := serviceWithKeys(t, internal.Env(), withBootstrap(daveEmail))
	expect(t, viewAdminUI(t, a, dave), rejected, public.Issuer(), internal.Issuer(), "RBAC_KEYCLOAK_HOST")

	a = service(t, internal.Env(), withBootstrap(daveEmail), env{"RBAC_KEYCLOAK_HOST": front.Addr})
	expect(t, viewAdminUI(t, a, alice), granted)
	expect(t, viewAdminUI(t, a, dave), byBootstrap)
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	direct := testenv.Keycloak(t).Personas(t)
	network := testenv.NewProxy(t, direct.URL)
	realm := direct.Via(network.URL)
	a := serviceWithKeys(t, realm.Env(), withFallback(), withBootstrap(daveEmail))
	oldAlice, oldDave := realm.Token(t, testenv.Alice), realm.Token(t, testenv.Dave)

	realm.RotateKeys(t)
	expect(t, viewAdminUI(t, a, realm.Token(t, testenv.Dave)), byBootstrap)
	expect(t, viewAdminUI(t, a, oldDave), byBootstrap)

	realm.RotateKeys(t)
	realm.RetireOldKeys(t)
	expect(t, viewAdminUI(t, a, oldDave), rejected)
	// An ordinary allow is enough to bring the new key, ahead of an outage.
	alice, before := realm.Token(t, testenv.Alice), a.Status().Keys.Fetched
	expect(t, viewAdminUI(t, a, alice), granted)
	testenv.Eventually(t, "the keys are fetched again", func() bool { return a.Status().Keys.Fetched.After(before) })

	network.Set(t, testenv.Refuse)
	expect(t, viewAdminUI(t, a, alice), byFallback)
	expect(t, viewAdminUI(t, a, oldAlice), unavailable)
	expect(t, viewAdminUI(t, a, oldDave), unavailable)
}
