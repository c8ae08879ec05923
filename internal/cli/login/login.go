// Package login gets access tokens from Keycloak, by password or by client credentials.
package login

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// defaultTimeout is longer than a check's, because hashing a password is slow on purpose.
const defaultTimeout = 15 * time.Second

// Credentials log a person in if User is set, and else the client's service account.
type Credentials struct {
	ClientID, ClientSecret string
	User, Password         string
	Scope                  string // OAuth scopes, separated by spaces
}

// A Token is Keycloak's reply, less the refresh and ID tokens, which nobody asked for.
type Token struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int64  `json:"expires_in"`
	Scope       string `json:"scope"`
}

// A Client logs in to one realm. It is safe for concurrent use.
type Client struct{ keycloak *keycloak.Client }

// New reaches the realm as the library does, so that a token's issuer is the one that a check
// expects. It reads no other setting, and sends nothing.
func New(getenv func(string) string) (*Client, error) {
	env := settings.NewReader(getenv)
	timeout, _ := env.Seconds(settings.Timeout)
	client, err := keycloak.New(keycloak.Options{
		URL:     env.Text(settings.KeycloakURL),
		Realm:   env.Text(settings.Realm),
		Host:    env.Text(settings.KeycloakHost),
		CAFile:  env.Text(settings.CAFile),
		Timeout: cmp.Or(timeout, defaultTimeout),
	})
	if err = errors.Join(err, env.Err()); err != nil {
		return nil, err
	}
	return &Client{keycloak: client}, nil
}

// DefaultClientID is the client to log in through when the user names none.
func DefaultClientID(getenv func(string) string) string {
	env := settings.NewReader(getenv)
	return cmp.Or(env.Text(app.EnvClientID), env.Text(settings.ResourceServerID))
}

// Login returns a token, or an error that names the cause and the next step. The error's exit
// code is app.Failed if Keycloak refused the login, and otherwise app.NoAnswer.
func (c *Client) Login(ctx context.Context, credentials Credentials) (Token, error) {
	reply, err := c.keycloak.PostToken(ctx, "", credentials.form())
	if errors.Is(err, httpx.ErrOutage) {
		return Token{}, app.NoAnswer.Errorf("cannot log in: %w; check that Keycloak is up and that %s reaches it", err, settings.KeycloakURL)
	}
	if err != nil {
		return Token{}, app.NoAnswer.Errorf("cannot log in: %w", err)
	}
	var token Token
	// The token is printed as it stands, so it must be harmless to a terminal.
	if reply.Status != http.StatusOK || json.Unmarshal(reply.Body, &token) != nil ||
		token.AccessToken == "" || safetext.Line(token.AccessToken) != token.AccessToken {
		return Token{}, explain(reply, credentials)
	}
	return token, nil
}

// Close drops the idle connections.
func (c *Client) Close() { c.keycloak.Close() }

func (c Credentials) form() url.Values {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {c.ClientID}}
	if c.User != "" {
		form.Set("grant_type", "password")
		form.Set("username", c.User)
		form.Set("password", c.Password)
	}
	if c.ClientSecret != "" {
		form.Set("client_secret", c.ClientSecret)
	}
	if c.Scope != "" {
		form.Set("scope", c.Scope)
	}
	return form
}
