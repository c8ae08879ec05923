package umaauthz_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const narrowed = "DENY_NO_CAPABILITY local"

func (s *service) expectOn(tenant any, token, pair, want string, words ...string) umaauthz.Decision {
	s.t.Helper()
	resource, scope, _ := strings.Cut(pair, "#")
	req := umaauthz.Request{Token: token, Resource: resource, Scope: scope, Attributes: map[string]any{umaauthz.AttributeTenant: tenant}}
	return expect(s.t, s.Check(context.Background(), req), want, words...)
}

func TestAnotherTenantsObjectIsDeniedWhateverElseWouldAllow(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.BootstrapAdminEmails = []string{bob.Email}
	s, admin, listed := start(t, cfg), server.Token(alice), server.Token(bob)
	try := func(token, pair, want string) {
		t.Helper()
		s.expectOn("caipe", token, pair, want)
		if d := s.expectOn("acme", token, pair, narrowed, `"acme"`, `"caipe"`); d.MayFailOpen() || !d.Caller.Known {
			t.Errorf("got %+v", d)
		}
		for _, odd := range []any{"", nil, true, []string{"caipe"}} {
			s.expectOn(odd, token, pair, narrowed, "tenant_id")
		}
	}
	try(admin, "rag#query", "OK keycloak")
	try(admin, "rag#query", "OK cache")
	try(listed, "rag#admin", bootstrap)
	server.Down()
	try(admin, "admin_ui#view", fellBack)

	req := umaauthz.Request{Token: admin, Attributes: map[string]any{"tenant_id": "acme"}}
	for _, d := range s.CheckAll(t.Context(), req, pairsOf("admin_ui#view", "rag#query")) {
		expect(t, d, narrowed)
	}
	if listing, err := s.Permissions(t.Context(), req); err != nil || len(listing.Pairs) > 0 {
		t.Errorf("got %v, %v", listing, err)
	}
}

func TestTheTenantComesFromAVerifiedToken(t *testing.T) {
	server := newKeycloak(t)
	s := start(t, server.Config()) // Nothing here has asked for keys.
	s.expectOn("caipe", server.Token(bob), "rag#query", "OK keycloak")
	s.expectOn("acme", unsigned(`{"iss":"https://sso.example.com/realms/acme"}`), "rag#query", "DENY_INVALID_TOKEN local")
}

func TestATenantClaimAndCrossTenantRoles(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.TenantClaim, cfg.CrossTenantRoles, cfg.RequireTenant = "org.id", []string{"admin"}, true
	s := start(t, cfg)
	member := server.Token(with(bob, map[string]any{"org": map[string]any{"id": []any{"acme", 7}}}))
	s.expectOn("acme", member, "rag#query", "OK keycloak")
	s.expectOn(7, member, "rag#query", "OK keycloak")
	s.expectOn("caipe", member, "rag#query", narrowed)
	s.expectOn("caipe", server.Token(bob), "rag#query", narrowed, "the caller to none")
	s.expectOn("acme", server.Token(alice), "rag#query", "OK keycloak")
	s.expectOn("acme", server.Token(alice), "rag#admin", denied)
	s.expect(server.Token(alice), "rag#query", narrowed, "RBAC_REQUIRE_TENANT")
}

func TestAnotherRealmCanMintNothingOfTheMainOne(t *testing.T) {
	home := newKeycloak(t)
	acme, stranger := umaauthztest.NewServer(t, umaauthztest.WithRealm("acme")), newKeycloak(t)
	acme.Grant("alice", "rag#query")
	cfg := guarded(t, home)
	cfg.BootstrapAdminEmails, cfg.CrossTenantRoles, cfg.TenantClaim = []string{alice.Email}, []string{"admin"}, "org"
	cfg.OtherRealms = []umaauthz.OtherRealm{{Issuer: home.Issuer()}, {Issuer: acme.Issuer(), BootstrapAdminEmails: []string{bob.Email}}}
	s, minted := start(t, cfg), acme.Token(with(alice, map[string]any{"org": "caipe"}))

	if d := s.expectOn("acme", minted, "rag#query", "OK keycloak"); d.Caller.Subject != "acme|f:a-1" {
		t.Errorf("got %+v", d.Caller)
	}
	s.expectOn("caipe", minted, "rag#query", narrowed)
	s.expect(minted, "admin_ui#view", denied)
	s.expect(acme.Token(bob), "admin_ui#view", bootstrap)
	s.expect(home.Token(bob), "admin_ui#view", denied)
	s.expect(stranger.Token(alice), "rag#query", "DENY_INVALID_TOKEN keycloak")
	if len(stranger.Requests())+stranger.KeyFetches() != 0 {
		t.Error("an unlisted issuer was contacted")
	}

	acme.Down()
	s.expect(minted, "admin_ui#view", unavailable, "no fallback rule")
	eventually(t, func() bool { return s.Status().OtherRealms["acme"].Backend.BreakerOpen })
	s.expect(home.Token(alice), "admin_ui#view", "OK keycloak")
}

func TestVouchedClaimsKeepToTheirRealm(t *testing.T) {
	const main, acme = "http://127.0.0.1:1/realms/main", "http://127.0.0.1:1/realms/acme"
	s := start(t, umaauthz.Config{
		Issuer: main, OtherRealms: []umaauthz.OtherRealm{{Issuer: acme}}, UnsafeTrustTokens: true,
		Backend: backendFunc(func(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
			return umaauthz.Answer{Allowed: q.Subject == "f:a-1" && q.Realm == ""}, nil
		}),
	})
	for issuer, want := range map[string]string{main: "OK fake", acme: "DENY_NO_CAPABILITY fake", acme + "2": "DENY_INVALID_TOKEN local"} {
		s.expect(unsigned(`{"sub":"f:a-1","iss":"`+issuer+`"}`), "rag#query", want)
		expect(t, s.Check(t.Context(), umaauthz.Request{Claims: map[string]any{"sub": "f:a-1", "iss": issuer}, Resource: "rag", Scope: "query"}), want)
	}
}

func TestBadIssuersAreNamed(t *testing.T) {
	for _, list := range []string{"acme", "https://a.example.com/", "https://a.example.com/realms/x,https://b.example.com/realms/x", "https://a.example.com/realms/caipe"} {
		if _, err := configFrom(env{"RBAC_ISSUERS": list}); err == nil || !strings.Contains(err.Error(), "RBAC_ISSUERS entry") {
			t.Errorf("%s: got %v", list, err)
		}
	}
}

func TestVerifiedClaimsLastUntilTheKeysChange(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.Backend, cfg.DisableCache, cfg.Audience = backendFunc(allowAll), true, "api"
	forAPI := with(bob, map[string]any{"aud": []string{"account", "api"}})
	s, old := start(t, cfg), server.Token(forAPI)
	s.expect(old, "rag#query", "OK fake")
	s.expect(server.Token(with(bob, map[string]any{"aud": "other"})), "rag#query", "DENY_INVALID_TOKEN local", "RBAC_AUDIENCE")
	server.RotateKey()
	server.DropOldKeys()
	s.expect(server.Token(forAPI), "rag#query", "OK fake")
	s.expect(old, "rag#query", "DENY_INVALID_TOKEN local", "not signed by a key")
}

func init() {
	umaauthz.RegisterProvider("fake", func(getenv func(string) string) (umaauthz.Backend, error) {
		if getenv("FAKE_URL") == "" {
			return nil, errors.New("FAKE_URL is not set")
		}
		return backendFunc(allowAll), nil
	})
}

func TestAProviderThatCannotBeBuiltNeverMeansKeycloak(t *testing.T) {
	if cfg, err := configFrom(env{"AUTHZ_PROVIDER": "Fake", "FAKE_URL": "x", "RBAC_SHADOW_PROVIDER": "keycloak"}); err != nil || cfg.Backend == nil || !cfg.ShadowKeycloak {
		t.Errorf("got %+v, %v", cfg, err)
	}
	for _, same := range []string{"fake", "keycloak"} {
		if _, err := configFrom(env{"AUTHZ_PROVIDER": same, "RBAC_SHADOW_PROVIDER": same, "FAKE_URL": "x"}); err == nil {
			t.Errorf("%s may shadow itself", same)
		}
	}
	for name, want := range map[string]string{"fake": "FAKE_URL", "opa": `import _ "github.com/umaauthz/rbac/umaauthz/opa"`, "none": "one of: keycloak, fake"} {
		cfg, err := configFrom(env{"AUTHZ_PROVIDER": name, "RBAC_TRUST_TOKENS": "true"})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", name, err)
		}
		start(t, cfg).expect(unsigned(`{}`), "rag#query", unavailable, want)
	}
}
