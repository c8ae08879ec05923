package umaauthz_test

import (
	"errors"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestTheAudienceHoldsWhereKeycloakDecides(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.Audience, cfg.BootstrapAdminEmails = "api", []string{alice.Email}
	s := start(t, cfg)
	const refused = "DENY_INVALID_TOKEN local"
	for _, aud := range []any{"other", []string{"other", "API"}, "api other", nil} {
		token := server.Token(with(alice, map[string]any{"aud": aud}))
		s.expect(token, "rag#query", refused, "RBAC_AUDIENCE")
		s.expectAll(token, pairsOf("rag#query", "admin_ui#view"), refused)
		if _, err := s.Permissions(t.Context(), umaauthz.Request{Token: token}); !errors.Is(err, umaauthz.ErrInvalidToken) {
			t.Errorf("%v: got %v", aud, err)
		}
	}
	s.expect("opaque", "rag#query", refused, "RBAC_AUDIENCE")
	if sent := server.Requests(); len(sent) != 0 {
		t.Errorf("Keycloak got %d requests", len(sent))
	}
	s.expect(unsigned(`{"aud":"api"}`), "rag#query", "DENY_INVALID_TOKEN keycloak")
	for _, aud := range []any{"api", []string{"other", "api"}} {
		token := server.Token(with(alice, map[string]any{"aud": aud}))
		s.expect(token, "rag#query", "OK keycloak")
		s.expect(token, "rag#query", "OK cache")
	}
}

func TestTheAudienceHoldsForClaimsThatCameFromAToken(t *testing.T) {
	type object = map[string]any
	s := start(t, umaauthz.Config{Backend: backendFunc(allowAll), Audience: "api"})
	for want, all := range map[string][]object{
		"OK fake":                  {{"aud": []string{"api"}}, {"sub": "key-1"}},
		"DENY_INVALID_TOKEN local": {{"aud": "other"}, {"iss": homeIssuer}},
	} {
		for _, claims := range all {
			expect(t, s.Check(t.Context(), umaauthz.Request{Claims: claims, Resource: "rag", Scope: "query"}), want)
		}
	}
}
