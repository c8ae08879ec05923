package umaauthz_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const homeIssuer, acmeIssuer = "https://sso.example.com/realms/home", "https://sso.example.com/realms/acme"

// twoRealms takes tokens at their word, so contacts neither realm.
func twoRealms(backend umaauthz.Backend) umaauthz.Config {
	return umaauthz.Config{Issuer: homeIssuer, OtherRealms: []umaauthz.OtherRealm{{Issuer: acmeIssuer}}, UnsafeTrustTokens: true, Backend: backend}
}

func TestNoTwoCallersShareASubject(t *testing.T) {
	s := start(t, twoRealms(backendFunc(allowAll)))
	seen := map[string]string{}
	for _, issuer := range []string{homeIssuer, acmeIssuer} {
		for _, sub := range []string{"f:a-1", "acme|f:a-1", "|acme|f:a-1", "acme|acme|f:a-1", "auth0|f:a-1"} {
			said := `{"iss":"` + issuer + `","sub":"` + sub + `"}`
			subject := s.expect(unsigned(said), "rag#query", "OK fake").Caller.Subject
			if other, taken := seen[subject]; taken {
				t.Errorf("%s and %s are both %q", other, said, subject)
			}
			seen[subject] = said
		}
	}
	if seen["auth0|f:a-1"] == "" {
		t.Errorf("a subject that is no realm's was changed: %v", seen)
	}
}

func TestHidingTheIssuerDoesNotLeadToTheMainRealm(t *testing.T) {
	s := start(t, twoRealms(backendFunc(allowAll)))
	for _, said := range []string{`{"iss":["` + acmeIssuer + `"]}`, `{"ISS":"` + acmeIssuer + `"}`, `{"iss":""}`} {
		s.expect(unsigned(said), "rag#query", "DENY_INVALID_TOKEN local", "RBAC_ISSUERS")
	}
	withClaims := func(claims map[string]any) umaauthz.Decision {
		return s.Check(t.Context(), umaauthz.Request{Claims: claims, Resource: "rag", Scope: "query"})
	}
	expect(t, withClaims(map[string]any{"iss": []string{acmeIssuer}}), "DENY_INVALID_TOKEN local")
	expect(t, withClaims(map[string]any{"sub": "key-1"}), "OK fake") // A service's own callers have no issuer.
}

func TestTheShadowGetsNoClaimsOfAnUnlistedIssuer(t *testing.T) {
	cfg := twoRealms(tokenBackend{allowAll})
	cfg.Shadow = backendFunc(allowAll)
	s := start(t, cfg)
	s.expect(unsigned(`{"iss":"`+acmeIssuer+`2"}`), "rag#query", "OK fake")
	s.trail()
	if got := s.Status().Shadow; got.Failed != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestUnverifiedEmailsCountInTheMainRealmOnly(t *testing.T) {
	cfg := twoRealms(backendFunc(func(context.Context, umaauthz.Query) (umaauthz.Answer, error) { return umaauthz.Answer{}, nil }))
	cfg.UnsafeBootstrapUnverifiedEmail = true
	cfg.BootstrapAdminEmails, cfg.OtherRealms[0].BootstrapAdminEmails = []string{bob.Email}, []string{bob.Email}
	s := start(t, cfg)
	s.expect(unsigned(`{"iss":"`+homeIssuer+`","preferred_username":"`+bob.Email+`"}`), "rag#query", bootstrap)
	s.expect(unsigned(`{"iss":"`+acmeIssuer+`","preferred_username":"`+bob.Email+`"}`), "rag#query", "DENY_NO_CAPABILITY fake", "verified")
}

// JSON would spell both Latin-1 names alike.
func TestTextThatIsNotUTF8IsRefused(t *testing.T) {
	s := start(t, umaauthz.Config{Backend: backendFunc(allowAll), TenantClaim: "org"})
	check := func(own, objects string) umaauthz.Decision {
		return s.Check(t.Context(), umaauthz.Request{
			Claims: map[string]any{"org": own}, Attributes: map[string]any{"tenant_id": objects}, Resource: "rag", Scope: "query",
		})
	}
	for _, sound := range []string{"müller", "m\ufffdller", `m\ufffdller`} {
		expect(t, check(sound, sound), "OK fake")
	}
	expect(t, check("m\xfcller", "m\xf6ller"), "DENY_INVALID_TOKEN local", "UTF-8")
	expect(t, check("m\ufffdller", "m\xf6ller"), "DENY_RESOURCE_UNKNOWN local", "UTF-8")
}

// Behind one ingress, only the Host header tells two servers' realms of one name apart.
func TestRealmsAtOneAddressDoNotShareSavedKeys(t *testing.T) {
	home, tenant := newKeycloak(t), newKeycloak(t)
	const tenantIssuer = "https://tenant.example.com/realms/caipe"
	tenantURL, err := url.Parse(tenant.Config().KeycloakURL)
	must(t, err)
	toTenant := httputil.NewSingleHostReverseProxy(tenantURL)
	ingress := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Host != "tenant.example.com" {
			w.WriteHeader(http.StatusBadGateway) // The main realm is down.
			return
		}
		toTenant.ServeHTTP(w, r)
	}))
	defer ingress.Close()
	cfg := umaauthz.Config{
		KeycloakURL: ingress.URL, Issuer: home.Issuer(), StateDir: t.TempDir(), Backend: backendFunc(allowAll),
		OtherRealms: []umaauthz.OtherRealm{{Issuer: tenantIssuer, Name: "tenant", KeycloakURL: ingress.URL}},
	}
	first := start(t, cfg)
	eventually(t, func() bool { return first.Status().OtherRealms["tenant"].Keys.Count > 0 })
	first.trail()

	forged := tenant.Token(umaauthztest.User{Name: "mallory", Claims: map[string]any{"iss": home.Issuer()}})
	start(t, cfg).expect(forged, "rag#query", unavailable, "signing keys")
}

type pointerError struct{ text string }

func (e *pointerError) Error() string { return e.text }

type nilErrorBatcher struct{ backendFunc }

func (nilErrorBatcher) DecideAll(context.Context, umaauthz.Query, []umaauthz.Pair) ([]umaauthz.Result, error) {
	return []umaauthz.Result{{}, {Err: (*pointerError)(nil)}}, nil
}

// Its Error method panics, and on a goroutine of ours that would end the process.
func TestANilPointerAsAnErrorDenies(t *testing.T) {
	s := start(t, twoRealms(nilErrorBatcher{func(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
		return umaauthz.Answer{Allowed: true}, (*pointerError)(nil)
	}}))
	token := unsigned(`{"iss":"` + homeIssuer + `"}`)
	s.expect(token, "rag#query", unavailable, "panicked")
	expect(t, s.CheckAll(t.Context(), umaauthz.Request{Token: token}, pairsOf("rag#query", "rag#admin"))[1], unavailable, "panicked")
}

func TestPermissionsTakesANilContextAsCheckDoes(t *testing.T) {
	server := newKeycloak(t)
	var none context.Context
	if listing, err := start(t, server.Config()).Permissions(none, umaauthz.Request{Token: server.Token(bob)}); err != nil || len(listing.Pairs) != 1 {
		t.Errorf("got %v, %v", listing, err)
	}
}
