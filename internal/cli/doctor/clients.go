package doctor

import (
	"context"
	"net/http"
	"net/url"

	"github.com/umaauthz/rbac/internal/keycloak"
)

// A clientState is what Keycloak reveals about a client to a caller without credentials.
type clientState int

const (
	clientUntold clientState = iota
	clientUnknown
	clientDisabled
	clientUnknownOrDisabled
	clientPublic
	clientConfidential
)

func (c clientState) unusable() bool {
	return c == clientUnknown || c == clientDisabled || c == clientUnknownOrDisabled
}

// lookUpClient tries to log in as the client without a secret, and learns its state from the
// refusal.
func lookUpClient(ctx context.Context, client *keycloak.Client, id string) clientState {
	login := answerOf(client.PostToken(ctx, "", url.Values{"grant_type": {"client_credentials"}, "client_id": {id}}))
	switch {
	case !login.refusesClient():
		return clientUntold
	case login.says("Public client"):
		return clientPublic
	case login.fields.Code == "unauthorized_client", login.says("client_assertion"):
		return clientConfidential
	case !login.says("Invalid client"):
		return clientUntold
	}
	// The token endpoint gives the same answer in all remaining cases. The login page tells them
	// apart, but we can read it only in English.
	page := answerOf(client.Get(ctx, "/protocol/openid-connect/auth?client_id="+url.QueryEscape(id)))
	switch {
	case page.Status != http.StatusBadRequest, page.says("redirect_uri"):
		return clientUntold
	case page.says("Client not found"):
		return clientUnknown
	case page.says("Client disabled"):
		return clientDisabled
	}
	return clientUnknownOrDisabled
}
