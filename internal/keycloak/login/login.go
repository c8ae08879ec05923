// Package login gets access tokens from Keycloak. Do logs in once, by password or by client
// credentials. A Source keeps a token and renews it.
package login

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// Credentials log in a person if User is set, and otherwise the client's service account.
type Credentials struct {
	ClientID, ClientSecret string
	User, Password         string
	Scope                  string // OAuth scopes, separated by spaces
}

// A Token is Keycloak's reply to a successful login.
type Token struct {
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	IDToken      string `json:"id_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"` // seconds
	Scope        string `json:"scope"`
}

// Do logs in to the client's realm. The error is a *RefusedError if Keycloak examined the
// credentials and refused them, and it wraps httpx.ErrOutage if Keycloak could not be reached.
// No error contains the password or the secret.
func Do(ctx context.Context, realm *keycloak.Client, c Credentials) (Token, error) {
	// gocloak's typed login calls do not fit here. They read a reply of any size, take no Host
	// header, and flatten both the OAuth error and a network error into one string, so that an
	// outage could not be told from a bad certificate.
	reply, err := realm.PostToken(ctx, "", c.form())
	if errors.Is(err, httpx.ErrOutage) {
		return Token{}, fmt.Errorf("cannot log in: %w; check that Keycloak is up and that %s reaches it", err, settings.KeycloakURL)
	}
	if err != nil {
		return Token{}, fmt.Errorf("cannot log in: %w", err)
	}
	var token Token
	// The token may be printed unescaped, so it must not contain control characters.
	if reply.Status != http.StatusOK || json.Unmarshal(reply.Body, &token) != nil ||
		token.AccessToken == "" || safetext.Line(token.AccessToken) != token.AccessToken {
		return Token{}, explain(reply, c)
	}
	return token, nil
}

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
