package keycloak_test

import (
	"testing"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

func TestWhichTokensEndTheirSession(t *testing.T) {
	for jti, want := range map[string]bool{
		"ntrtte:1": true,  // exchanged
		"ntrtna:1": true,  // an RPT from another client's token
		"onrtte:1": false, // exchanged with a refresh token
		"onrtna:1": false, // an RPT from the resource server's own token
		"ntfy-1":   false,
		"":         false,
	} {
		if got := keycloak.EndsSession(claims.Set{"jti": jti}); got != want {
			t.Errorf("%q: got %t", jti, got)
		}
	}
}
