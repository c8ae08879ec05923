package keycloak

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	strictjson "github.com/go-jose/go-jose/v4/json"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
)

// A Verdict is a row of the contract's answer table in which Keycloak did decide.
// The other rows are errors.
type Verdict int

// The verdicts. Keycloak looks at the token first, so Denied and the later ones mean that it accepted the token.
const (
	Forbidden Verdict = iota // a 403 that is not Keycloak's own, so says nothing of the token
	TokenRejected
	Denied
	UnknownResource
	UnknownScope
	HasScopes // the resource was asked without a scope, and has some
	Allowed
)

// A Caller is whom Keycloak judges, and by which resource server's rules.
type Caller struct {
	Token, Audience string
	Push            *Push // nil for the contract's request
}

// Decide asks whether the token may use a scope of a resource. The names must have passed package names.
func (c *Client) Decide(ctx context.Context, who Caller, resource, scope string) (Verdict, error) {
	reply, err := c.ask(ctx, who, "decision", maxReply, resource+"#"+scope)
	if err != nil {
		return Forbidden, err
	}
	return ReadDecision(reply)
}

// ask sends the contract's request, or the one with pushed claims.
func (c *Client) ask(ctx context.Context, who Caller, mode string, limit int64, permissions ...string) (Reply, error) {
	form := url.Values{
		"grant_type":    {"urn:ietf:params:oauth:grant-type:uma-ticket"},
		"audience":      {who.Audience},
		"permission":    permissions,
		"response_mode": {mode},
	}
	if who.Push != nil {
		return c.askWithClaims(ctx, who, form, limit)
	}
	return c.postToken(ctx, asBearer(who.Token), form, limit)
}

// ReadDecision is the contract's answer table.
func ReadDecision(reply Reply) (Verdict, error) {
	if reply.Status == http.StatusOK && string(reply.Body) == `{"result":true}` { // Keycloak's own allow needs no parsing.
		return Allowed, nil
	}
	body := readObject(reply.Body)
	result, decided := body["result"].(bool)
	if _, failed := body["error"]; reply.Status != http.StatusOK || failed || !decided {
		return readRefusal(reply)
	}
	if result {
		return Allowed, nil
	}
	return Denied, nil
}

// readRefusal goes by the error code first, because its status differs between versions.
func readRefusal(reply Reply) (Verdict, error) {
	body := readObject(reply.Body)
	code, _ := body["error"].(string)
	description, _ := body["error_description"].(string)
	words := code + " " + description
	if body == nil {
		words = string(reply.Body)
	}
	// A proxy's page may hold links, and the path that was asked for.
	words = strings.NewReplacer("https://", "", "realms", "").Replace(strings.ToLower(words))
	forbidden := reply.Status == http.StatusForbidden

	switch {
	case code == "invalid_grant", code == "unauthorized_client",
		reply.Status == http.StatusUnauthorized, reply.Status == http.StatusRequestHeaderFieldsTooLarge:
		return TokenRejected, nil
	case code == "invalid_resource":
		return UnknownResource, nil
	case code == "invalid_scope":
		return UnknownScope, nil
	case (forbidden || code == "access_denied") && strings.Contains(words, "realm"):
		return Forbidden, fmt.Errorf("the realm is disabled; enable it, or check %s", settings.Realm)
	case forbidden && code != "access_denied" && strings.Contains(words, "https"):
		return Forbidden, fmt.Errorf("the realm requires HTTPS; use https:// in %s", settings.KeycloakURL)
	case code == "invalid_request":
		return Forbidden, fmt.Errorf("Keycloak refused the request (%s); check that %s names a client with authorization services on",
			safetext.Cut(safetext.Redact(description), 120), settings.ResourceServerID)
	case forbidden && code == "access_denied" && (description == "not_authorized" || description == "request_submitted"):
		return Denied, nil
	case forbidden, code == "access_denied" && reply.Status >= 500:
		return Forbidden, nil
	}
	return Forbidden, StatusError(reply)
}

// EvaluationFailed is Keycloak's description of a 500 that a policy has caused. The outage quotes it.
const EvaluationFailed = "Unexpected error while evaluating permissions"

// StatusError explains a reply that is not the expected one, by its status.
func StatusError(reply Reply) error {
	switch status := reply.Status; {
	case status == http.StatusInternalServerError && strings.Contains(string(reply.Body), EvaluationFailed):
		return httpx.Outage("Keycloak answered with status 500 (%s), as it does when a policy throws", EvaluationFailed)
	case status >= 500 && status <= 599:
		return httpx.Outage("Keycloak answered with status %d", status)
	case status == http.StatusRequestTimeout, status == http.StatusTooManyRequests:
		return fmt.Errorf("Keycloak, or a proxy before it, answered with status %d; try again later", status)
	case status == http.StatusNotFound && strings.Contains(string(reply.Body), "Realm does not exist"):
		return fmt.Errorf("Keycloak has no such realm; check %s, and its letter case", settings.Realm)
	case status == http.StatusNotFound:
		return fmt.Errorf("nothing was found at Keycloak's address (404); check the path in %s (older servers need /auth, newer ones not) and %s",
			settings.KeycloakURL, settings.Realm)
	case status >= 300 && status <= 399:
		return fmt.Errorf("Keycloak's address redirects (%d), which is never followed; put the final address in %s", status, settings.KeycloakURL)
	case status == http.StatusOK:
		return errors.New("the reply is not one of Keycloak's; check that " + settings.KeycloakURL + " leads to it and not to a login page")
	}
	return fmt.Errorf("Keycloak refused the request with status %d; check %s and %s", reply.Status, settings.KeycloakURL, settings.Realm)
}

// readObject gives nil for anything but one JSON object. Unlike encoding/json, this
// decoder refuses a key that stands twice.
func readObject(raw []byte) map[string]any {
	var object map[string]any
	if strictjson.Unmarshal(raw, &object) != nil {
		return nil
	}
	return object
}
