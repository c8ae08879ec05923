package umaauthztest_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

const (
	tokenPath = "/protocol/openid-connect/token"
	umaGrant  = "urn:ietf:params:oauth:grant-type:uma-ticket"
)

// reply is an HTTP answer as the tests compare it.
type reply struct {
	status int
	body   string
}

var (
	allowed   = reply{200, `{"result":true}`}
	denied    = reply{403, `{"error":"access_denied","error_description":"not_authorized"}`}
	badBearer = reply{400, `{"error":"invalid_grant","error_description":"Invalid bearer token"}`}
)

// call is a request, open to changes before it is sent.
type call struct {
	method, url, host, authorization string
	form                             url.Values
}

func question(issuer, audience, token string, permissions ...string) call {
	return call{method: http.MethodPost, url: issuer + tokenPath, authorization: "Bearer " + token, form: url.Values{
		"grant_type":    {umaGrant},
		"audience":      {audience},
		"permission":    permissions,
		"response_mode": {"decision"},
	}}
}

func (c call) try(ctx context.Context) (reply, error) {
	req, err := http.NewRequestWithContext(ctx, c.method, c.url, strings.NewReader(c.form.Encode()))
	if err != nil {
		return reply{}, err
	}
	req.Host, req.Close = c.host, true
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if c.authorization != "" {
		req.Header.Set("Authorization", c.authorization)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	return reply{resp.StatusCode, string(body)}, err
}

func (c call) send(t *testing.T) reply {
	t.Helper()
	got, err := c.try(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func (c call) expect(t *testing.T, want reply) {
	t.Helper()
	if got := c.send(t); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func decode[T any](t *testing.T, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %.200s", err, text)
	}
	return v
}

// login returns the access token that the form earns.
func login(t *testing.T, issuer string, form url.Values) string {
	t.Helper()
	return call{method: http.MethodPost, url: issuer + tokenPath, form: form}.token(t)
}

func (c call) token(t *testing.T) string {
	t.Helper()
	got := c.send(t)
	if got.status != http.StatusOK {
		t.Fatalf("login: %v", got)
	}
	token, _ := decode[map[string]any](t, got.body)["access_token"].(string)
	return token
}
