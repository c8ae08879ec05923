package devserver

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

// httpClient keeps no connection open. An idle one would go stale when a server restarts, and its
// goroutines would upset the tests that look for leaks.
var httpClient = &http.Client{Timeout: startTimeout, Transport: &http.Transport{DisableKeepAlives: true}}

// Admin calls Keycloak's admin API as a user of the master realm.
type Admin struct {
	url    string
	tokens *login.Source
}

// NewAdmin returns a client that logs in when first used.
func NewAdmin(baseURL, user, password string) *Admin {
	logIn := func(ctx context.Context) (login.Token, error) {
		token, err := Login(ctx, baseURL, "master", login.Credentials{ClientID: "admin-cli", User: user, Password: password})
		if err != nil {
			return token, fmt.Errorf("logging in as Keycloak's admin %q: %w", user, err)
		}
		token.ExpiresIn /= 2 // Renew it early, because a test may go on using the token that it was given.
		return token, nil
	}
	return &Admin{url: baseURL, tokens: login.NewSource(logIn, 0)}
}

// Do sends a JSON body to a path such as /admin/realms and returns the reply.
// Any status but 2xx is an error.
func (a *Admin) Do(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	token, err := a.Token(ctx)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, a.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/json")
	return succeed(req)
}

// Token returns a valid access token of the admin.
func (a *Admin) Token(ctx context.Context) (string, error) { return a.tokens.Token(ctx) }

// Login logs in to a realm of the Keycloak at baseURL.
func Login(ctx context.Context, baseURL, realm string, c login.Credentials) (login.Token, error) {
	client, err := keycloak.New(keycloak.Options{URL: baseURL, Realm: realm, HTTPClient: httpClient})
	if err != nil {
		return login.Token{}, err
	}
	return login.Do(ctx, client, c)
}

// PostForm posts a form and returns the reply. Any status but 2xx is an error.
func PostForm(ctx context.Context, endpoint string, form url.Values) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return succeed(req)
}

func succeed(req *http.Request) ([]byte, error) {
	status, body, err := send(req)
	if err == nil && status/100 != 2 {
		err = fmt.Errorf("%s %s: status %d: %s", req.Method, req.URL.Path, status, tail(body))
	}
	return body, err
}

func send(req *http.Request) (status int, body []byte, err error) {
	resp, err := httpClient.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	return resp.StatusCode, body, err
}
