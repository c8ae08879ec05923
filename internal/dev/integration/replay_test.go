package integration_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// A row is one of the contract's answer table.
type row struct {
	outcome
	outage   bool
	inDetail string
}

// answerTable is written from the contract, by the kind of each recorded answer.
var answerTable = map[string]row{
	`200 {"result":true}`:          {outcome: granted},
	"200 a list of permissions":    {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"200 a requesting party token": {outcome: unavailable, inDetail: "KEYCLOAK_URL"},

	"403 access_denied: not_authorized": {outcome: noCapability},
	"400 invalid_resource":              {outcome: noCapability, inDetail: "realm lacks"},
	"400 invalid_scope":                 {outcome: noCapability, inDetail: "realm lacks"},

	"400 invalid_grant":         {outcome: rejected},
	"400 unauthorized_client":   {outcome: rejected},
	"401 HTTP 401 Unauthorized": {outcome: rejected},
	"401 invalid_client":        {outcome: rejected},
	"401 invalid_grant":         {outcome: rejected},
	"431":                       {outcome: rejected},
	"403 invalid_grant: Public clients are not allowed to send claims": {outcome: rejected},

	"400":                                                {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"400 invalid_request":                                {outcome: unavailable, inDetail: "KEYCLOAK_RESOURCE_SERVER_ID"},
	"400 missingNormalization":                           {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"400 unsupported_grant_type":                         {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"403 access_denied: Realm not enabled":               {outcome: unavailable, inDetail: "KEYCLOAK_REALM"},
	"403 invalid_request: HTTPS required":                {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"404 HTTP 404 Not Found":                             {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"404 Realm does not exist":                           {outcome: unavailable, inDetail: "KEYCLOAK_REALM"},
	"404 Unable to find matching target resource method": {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"405 HTTP 405 Method Not Allowed":                    {outcome: unavailable, inDetail: "KEYCLOAK_URL"},
	"413 HTTP 413 Request Entity Too Large":              {outcome: unavailable, inDetail: "KEYCLOAK_URL"},

	"500 unknown_error": {outcome: unavailable, outage: true},
	"503":               {outcome: unavailable, outage: true},
	brokenPipe:          {outcome: unavailable, outage: true},
	silent:              {outcome: unavailable, outage: true},
	hungUp:              {outcome: unavailable, outage: true},
	refused:             {outcome: unavailable, outage: true},
}

// The recorded network failures.
const (
	brokenPipe = "broken pipe"
	silent     = "connected, no answer before the timeout"
	hungUp     = "connection closed without an answer"
	refused    = "connection refused"
)

type answer struct {
	Status      int
	ContentType string `json:"content_type"`
	Body        string
	Truncated   bool   `json:"body_truncated"`
	Failure     string `json:"error"`
}

// body closes an error's long description again where the recording cut it.
func (a answer) body() string {
	if a.Truncated && strings.HasPrefix(a.Body, `{"error"`) {
		return a.Body + `"}`
	}
	return a.Body
}

func (a answer) kind() string {
	var refusal struct {
		Error       string
		Description string `json:"error_description"`
	}
	_ = json.Unmarshal([]byte(a.body()), &refusal) // Any other body goes by its status.
	switch {
	case a.Failure != "":
		return a.Failure
	case a.Status == http.StatusOK && strings.HasPrefix(a.Body, "["):
		return "200 a list of permissions"
	case a.Status == http.StatusOK && strings.Contains(a.Body, `"access_token"`):
		return "200 a requesting party token"
	case a.Status == http.StatusOK:
		return "200 " + a.Body
	case a.Status == http.StatusForbidden:
		return "403 " + refusal.Error + ": " + refusal.Description
	}
	return strings.TrimSpace(fmt.Sprint(a.Status, " ", refusal.Error))
}

func (a answer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	switch a.Failure {
	case "":
		w.Header().Set("Content-Type", a.ContentType)
		w.WriteHeader(a.Status)
		_, _ = io.WriteString(w, a.body())
	case silent:
		<-r.Context().Done()
	default:
		panic(http.ErrAbortHandler)
	}
}

// replay points the configuration at a server that gives only this answer.
func (a answer) replay(t *testing.T, cfg umaauthz.Config) umaauthz.Config {
	server := httptest.NewServer(a)
	t.Cleanup(server.Close)
	cfg.KeycloakURL = server.URL
	switch a.Failure {
	case refused:
		server.Close()
	case silent:
		cfg.Timeout = 200 * time.Millisecond
	case brokenPipe:
		cfg.HTTPClient = &http.Client{Transport: &http.Transport{DialContext: dialUnwritable}}
	}
	return cfg
}

func dialUnwritable(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return conn, conn.(*net.TCPConn).CloseWrite()
}

func TestEveryRecordedAnswer(t *testing.T) {
	var cases []struct {
		Case    string
		Answers map[string]answer
	}
	readJSON(t, recorded("answers.json"), &cases)
	if len(cases) != 258 {
		t.Fatalf("got %d recorded cases, want 258", len(cases))
	}

	// The stand-in only signs. With its keys in a file, nothing but the answer keeps the overrides shut.
	signer := umaauthztest.NewServer(t)
	plain := signer.Token(umaauthztest.User{Name: "plain"})
	roleHolder := signer.Token(umaauthztest.User{Name: "holder", Roles: []string{"admin"}})
	listed := signer.Token(umaauthztest.User{Name: "listed", Email: "listed@example.com", EmailVerified: true})
	cfg := configOf(t, withFallback(), withBootstrap("listed@example.com"), env{
		"KEYCLOAK_URL": signer.Config().KeycloakURL, "KEYCLOAK_RESOURCE_SERVER_ID": "platform",
		"RBAC_ISSUER": signer.Issuer(), "RBAC_JWKS_FILE": writeFile(t, "jwks.json", signer.JWKS()),
	})

	for _, c := range cases {
		for _, version := range []string{"26.4.7", "26.7.3"} {
			t.Run(c.Case+"/"+version, func(t *testing.T) {
				given := c.Answers[version]
				want, known := answerTable[given.kind()]
				if !known {
					t.Fatalf("the table has no row for %q", given.kind())
				}
				forHolder, forListed := want.outcome, byBootstrap
				if want.outage {
					forHolder = byFallback
				}
				if want.outcome == granted || want.outcome == rejected {
					forListed = want.outcome
				}
				a := open(t, given.replay(t, cfg))
				expect(t, viewAdminUI(t, a, plain), want.outcome, want.inDetail)
				expect(t, viewAdminUI(t, a, roleHolder), forHolder)
				expect(t, viewAdminUI(t, a, listed), forListed)
			})
		}
	}
}
