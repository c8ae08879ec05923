package devserver

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

// Admin calls Keycloak's admin API as a user of the master realm.
type Admin struct {
	url, user, password string

	mu      sync.Mutex
	token   string
	renewAt time.Time
}

// NewAdmin returns a client that logs in when first used.
func NewAdmin(baseURL, user, password string) *Admin {
	return &Admin{url: baseURL, user: user, password: password}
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

// Token returns an access token of the admin that is in date.
func (a *Admin) Token(ctx context.Context) (string, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Now().Before(a.renewAt) {
		return a.token, nil
	}
	var reply struct {
		AccessToken string `json:"access_token"`
		ExpiresIn   int    `json:"expires_in"`
	}
	data, err := PostForm(ctx, a.url+"/realms/master/protocol/openid-connect/token", url.Values{
		"grant_type": {"password"}, "client_id": {"admin-cli"}, "username": {a.user}, "password": {a.password},
	})
	if err == nil {
		err = json.Unmarshal(data, &reply)
	}
	if err != nil {
		return "", fmt.Errorf("logging in as Keycloak's admin %q: %w", a.user, err)
	}
	a.token, a.renewAt = reply.AccessToken, time.Now().Add(time.Duration(reply.ExpiresIn)*time.Second/4)
	return a.token, nil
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

// send keeps no connection open: one would go stale in a restart, and its
// goroutines would upset tests that look for leaks.
func send(req *http.Request) (status int, body []byte, err error) {
	req.Close = true
	resp, err := (&http.Client{Timeout: startTimeout}).Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	return resp.StatusCode, body, err
}
