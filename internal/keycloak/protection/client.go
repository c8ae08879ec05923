// Package protection calls Keycloak's Protection API as a resource server's own service account.
// It also defines how an object, and the signal that one has changed, are stored as resources.
package protection

import (
	"context"
	"net/http"

	"github.com/Nerzal/gocloak/v13"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

// A Client is safe for concurrent use.
type Client struct {
	realm    *keycloak.Client
	clientID string
	tokens   *login.Source
}

// New sends nothing. The account must be the resource server's.
func New(realm *keycloak.Client, account login.Account) *Client {
	return &Client{realm: realm, clientID: account.ClientID, tokens: account.Tokens(realm)}
}

// do makes a call with the service account's token. If that is refused, it tries once more with a new
// one: the old one may have been revoked, or may lack a role that the account has since been given.
func (c *Client) do(ctx context.Context, call func(api *gocloak.GoCloak, token, realm string) error) error {
	for token := ""; ; {
		first := token == ""
		var err error
		if token, err = c.tokens.Replace(ctx, token); err != nil {
			return err
		}
		reply, err := c.realm.Typed(ctx, func(api *gocloak.GoCloak, realm string) error { return call(api, token, realm) })
		switch {
		case err != nil, reply.Status < http.StatusMultipleChoices:
			return err
		case !first || reply.Status != http.StatusUnauthorized && reply.Status != http.StatusForbidden:
			return c.explain(reply, token)
		}
	}
}
