// Package protection calls Keycloak's Protection API as a resource server's own service account.
// It also defines how an object, and the signal that one has changed, are stored as resources.
package protection

import (
	"context"
	"errors"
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

// withToken sends a request with the service account's token. If that is refused, it tries once more with
// a new one: the old one may have been revoked, or may lack a role that the account has since been given.
func (c *Client) withToken(ctx context.Context, send func(token string) (keycloak.Reply, error)) (reply keycloak.Reply, err error) {
	err = c.tokens.Use(ctx, func(token string) (refused bool, err error) {
		if reply, err = send(token); err != nil || reply.Status < http.StatusMultipleChoices {
			return false, err
		}
		return reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden, c.explain(reply, token)
	})
	return reply, err
}

// do is withToken for a call through gocloak.
func (c *Client) do(ctx context.Context, call func(api *gocloak.GoCloak, token, realm string) error) error {
	_, err := c.withToken(ctx, func(token string) (keycloak.Reply, error) {
		return c.realm.Typed(ctx, func(api *gocloak.GoCloak, realm string) error { return call(api, token, realm) })
	})
	return err
}

// write is do for a call that changes something. It marks the errors that Unanswered reports.
func (c *Client) write(ctx context.Context, call func(api *gocloak.GoCloak, token, realm string) error) error {
	open := false // whether the last request may have been carried out
	err := c.do(ctx, func(api *gocloak.GoCloak, token, realm string) error {
		err := call(api, token, realm)
		refusal, ok := errors.AsType[*gocloak.APIError](err)
		open = !ok || refusal.Code < http.StatusMultipleChoices || refusal.Code >= http.StatusInternalServerError
		return err
	})
	if err != nil && open {
		return unansweredError{err}
	}
	return err
}

type unansweredError struct{ error }

func (e unansweredError) Unwrap() error { return e.error }

// Unanswered reports whether the error is that of a write which Keycloak neither confirmed nor refused.
// A 5xx is no answer, since it may come from a proxy that stopped waiting.
func Unanswered(err error) bool {
	return errors.As(err, new(unansweredError))
}
