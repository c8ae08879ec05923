package login

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// An oauthError is the body of a refusal. Its status and code vary between Keycloak's
// versions, so the words are read first.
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

// explain turns any reply but a token into an error with its cause and the next step.
func explain(reply keycloak.Reply, c Credentials) error {
	var e oauthError
	_ = json.Unmarshal(reply.Body, &e) // A proxy's page leaves e empty.
	const longest = 200
	said := safetext.Cut(safetext.Redact(e.String(), c.Password, c.ClientSecret), longest)
	answer := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", reply.Status, safetext.Line(said)))
	if advice := setUpAdvice(reply.Status, e); advice != "" {
		return app.NoAnswer.Errorf("%s (%s)", advice, answer)
	}
	return app.Failed.Errorf("login refused: %s (%s)", refusalAdvice(e, c), answer)
}

// setUpAdvice is empty if Keycloak did judge the login.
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

func refusalAdvice(e oauthError, c Credentials) string {
	client := fmt.Sprintf("client %q", c.ClientID)
	switch {
	case e.says("direct access grants"):
		return client + ` takes no passwords; turn on its "Direct access grants", or name another with --client-id`
	case e.says("public client"):
		return client + " is public and has no service account; log in with --user, or name another with --client-id"
	case e.says("service account"):
		return client + ` has no usable service account; turn on its "Service account roles", or log in with --user`
	case e.says("bearer-only"), e.says("consent"):
		return client + " cannot log anyone in from a command line; name another with --client-id"
	case e.says("not fully set up"):
		return fmt.Sprintf("user %q has a required action pending, such as a new password or a missing name or email; log in once in a browser", c.User)
	case e.says("disabled") && c.User != "" && e.Code == "invalid_grant":
		return fmt.Sprintf("user %q is disabled or locked out; ask the realm's admin to enable the account", c.User)
	case e.Code == "invalid_scope":
		return client + " does not offer that scope; check --scope against its client scopes"
	case e.Code == "invalid_client", e.Code == "unauthorized_client":
		if c.ClientSecret == "" {
			return client + " is unknown, disabled or needs a secret; check --client-id, or give RBAC_CLIENT_SECRET or --client-secret-file"
		}
		return client + " is unknown or disabled, or its secret is wrong" + spaceNote(c.ClientSecret) + "; check --client-id and the client's Credentials tab"
	case e.Code == "invalid_grant" && c.User != "":
		return fmt.Sprintf("the name %q or its password is wrong%s; check both and KEYCLOAK_REALM. "+
			"A locked account, or one that needs a one-time code, gets the same answer", c.User, spaceNote(c.Password))
	}
	return "Keycloak's log has the cause, as a LOGIN_ERROR event"
}

func spaceNote(secret string) string {
	if secret == strings.TrimSpace(secret) {
		return ""
	}
	return " (the one given starts or ends with white space)"
}
