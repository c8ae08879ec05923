package keycloak

import (
	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// The cause and the remedy for a token of which EndsSession is true.
const (
	ExchangeFault = "it comes from a token exchange without a refresh token, or is an RPT, and Keycloak 26.7.3 rejects such a token " +
		"and ends its user's whole session when asked for a decision over a second or so later (Keycloak issue 51250)"
	ExchangeRemedy = `turn on "Allow refresh token in Standard Token Exchange" for the exchanging client, ` +
		"and exchange with requested_token_type=urn:ietf:params:oauth:token-type:refresh_token, " +
		"or send the access token of the login"
)

// A jti starts with two letters each for the kind of session, of token and of grant. "nt" is an
// online session that the token's client is no part of, as after a token exchange.
var borrowedSession = lazy.Regexp(`^nt[a-z]{4}:`)

// EndsSession reports whether a decision request with this token can end its user's session. Keycloak
// verifies the token twice, and the second time takes it for older than its session.
func EndsSession(said claims.Set) bool { return borrowedSession().MatchString(said.String("jti")) }
