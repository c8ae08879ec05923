package protection

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// The refusals that a caller can act on.
var (
	ErrExists = errors.New("Keycloak has it already, or another request is changing it")
	// ErrFailed is an outage too. It is also what the loser gets when two requests delete one row.
	ErrFailed      = httpx.Outage("Keycloak failed; read its log and try again")
	ErrGone        = errors.New("Keycloak no longer has it")
	ErrUnknownUser = errors.New("the realm has no user with that id")
)

// explain turns a reply that is no success into an error.
func (c *Client) explain(reply keycloak.Reply, token string) error {
	var body struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}
	_ = json.Unmarshal(reply.Body, &body) // If a proxy sent an HTML page, it stays empty.
	said := strings.Trim(body.Code+": "+body.Description, ": ")
	// Keycloak quotes names in brackets, and a name must not be taken for its own words.
	words, _, _ := strings.Cut(strings.ToLower(said), "[")
	says := func(text string) bool { return strings.Contains(words, text) }
	answer := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", reply.Status, safetext.Excerpt(said, 200, token)))

	var advice string
	switch status := reply.Status; {
	case status == http.StatusInternalServerError && body.Code == "unknown_error":
		return fmt.Errorf("%w (%s)", ErrFailed, answer)
	case status >= http.StatusInternalServerError:
		return httpx.Outage("Keycloak, or a proxy before it, is failing; read its log and try again (%s)", answer)
	case status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		advice = "Keycloak is too busy; wait and try again"
	case status == http.StatusConflict, says("permission already exists"):
		return ErrExists
	case says("requester does not exist"):
		return ErrUnknownUser
	case says("realm does not exist"), status == http.StatusNotFound && body.Code == "":
		advice = fmt.Sprintf("the answer is not from the realm's Protection API; check %s and %s", settings.KeycloakURL, settings.Realm)
	case status == http.StatusNotFound, says("invalid_resource_id"), says("invalid_ticket"):
		return ErrGone
	case says("remote management"):
		advice = fmt.Sprintf(`remote resource management is off; for the client %q, under Authorization, Settings, turn on "Remote resource management"`, c.clientID)
	case says("uma_protection"):
		advice = fmt.Sprintf("the service account's token lacks the role uma_protection of the client %q; assign it, and keep the client scope roles", c.clientID)
	case says("invalid_clientid"):
		advice = fmt.Sprintf("the client %q is no resource server; turn on its authorization, or check %s", c.clientID, settings.ResourceServerID)
	case status < http.StatusBadRequest:
		advice = fmt.Sprintf("the server redirects, and tokens do not follow redirects; set %s to the final address", settings.KeycloakURL)
	default:
		advice = "Keycloak refused the request"
	}
	return fmt.Errorf("%s (%s)", advice, answer)
}
