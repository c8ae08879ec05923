package doctor

import "github.com/umaauthz/rbac/internal/keycloak"

// endsSession reports whether asking Keycloak for a decision could log the token's user out.
// Doctor changes nothing, so it does not send such a token.
func (t token) endsSession() bool { return keycloak.EndsSession(t.claims) }

func failExchanged() Finding {
	return checkAccepted.fail("the token was not sent: %s", keycloak.ExchangeFault).fix("%s", keycloak.ExchangeRemedy)
}
