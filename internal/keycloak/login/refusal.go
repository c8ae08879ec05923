package login

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// A Cause is the reason why Keycloak refused a login.
type Cause int

// The causes that Keycloak's replies let us tell apart.
const (
	UnknownCause     Cause = iota
	NoPasswordLogins       // the client has "Direct access grants" turned off
	PublicClient           // a public client has no service account
	NoServiceAccount       // the client's service account is turned off or unusable
	BrowserOnly            // the client is bearer-only, or asks its users for consent
	ActionPending          // the user must first complete a required action
	UserDisabled           // the user is disabled or locked out
	BadScope               // the client does not offer a requested scope
	BadClient              // the client is unknown or disabled, or its secret is wrong
	BadPassword            // the user's name or password is wrong
)

// A RefusedError means that Keycloak examined the credentials and refused them.
type RefusedError struct {
	Cause Cause
	// Answer is the status and Keycloak's own words, on one line and without secrets.
	Answer string
}

func (e *RefusedError) Error() string { return "login refused (" + e.Answer + ")" }

// An oauthError is the body of a refusal. Keycloak's versions differ in the status and code that
// they send, so we go by the description where we can.
type oauthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (e oauthError) String() string {
	return strings.Trim(e.Code+": "+e.Description, ": ")
}

func (e oauthError) says(words string) bool {
	return strings.Contains(strings.ToLower(e.String()), words)
}

// explain turns a reply that holds no token into an error.
func explain(reply keycloak.Reply, c Credentials) error {
	var e oauthError
	_ = json.Unmarshal(reply.Body, &e) // If a proxy sent an HTML page, e stays empty.
	const longest = 200
	said := safetext.Cut(safetext.Redact(e.String(), c.Password, c.ClientSecret), longest)
	answer := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", reply.Status, safetext.Line(said)))
	if advice := setUpAdvice(reply.Status, e); advice != "" && reply.Status >= http.StatusInternalServerError {
		return httpx.Outage("%s (%s)", advice, answer)
	} else if advice != "" {
		return fmt.Errorf("%s (%s)", advice, answer)
	}
	return &RefusedError{Cause: causeOf(e, c), Answer: answer}
}

// setUpAdvice says why the credentials were never examined. It is empty if they were.
func setUpAdvice(status int, e oauthError) string {
	switch {
	case status >= http.StatusInternalServerError:
		return "Keycloak, or a proxy before it, is failing; read its log and try again"
	case status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		return "Keycloak is too busy; wait and try again"
	case e.says("realm does not exist"):
		return "Keycloak has no such realm; check KEYCLOAK_REALM"
	case e.says("realm not enabled"):
		return "the realm is disabled; enable it, or check KEYCLOAK_REALM"
	case e.says("https required"):
		return "the realm requires HTTPS; use an https:// KEYCLOAK_URL"
	case status >= http.StatusMultipleChoices && status < http.StatusBadRequest:
		return "the server redirects, and secrets do not follow redirects; set KEYCLOAK_URL to the final address"
	case status == http.StatusNotFound, status < http.StatusMultipleChoices, e.Code == "":
		return "the answer is not from Keycloak's token endpoint; check KEYCLOAK_URL (older servers end in /auth) and KEYCLOAK_REALM"
	}
	return ""
}

func causeOf(e oauthError, c Credentials) Cause {
	aboutUser := e.Code == "invalid_grant" && c.User != ""
	switch {
	case e.says("direct access grants"):
		return NoPasswordLogins
	case e.says("public client"):
		return PublicClient
	case e.says("service account"):
		return NoServiceAccount
	case e.says("bearer-only"), e.says("consent"):
		return BrowserOnly
	case e.says("not fully set up"):
		return ActionPending
	case aboutUser && e.says("disabled"):
		return UserDisabled
	case e.Code == "invalid_scope":
		return BadScope
	case e.Code == "invalid_client", e.Code == "unauthorized_client":
		return BadClient
	case aboutUser:
		return BadPassword
	}
	return UnknownCause
}
