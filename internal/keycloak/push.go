package keycloak

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// maxTokenField is the most characters that Keycloak takes in subject_token and in claim_token.
const maxTokenField = 20_000

// maxPushedBytes is how much JSON fits in claim_token.
const maxPushedBytes = maxTokenField / 4 * 3

// A Push is the claims for Keycloak's policies, and the confidential client that vouches for them.
type Push struct {
	ClientID, Secret string
	Claims           map[string][]string
}

// CheckSubject says why a token cannot go along with pushed claims. If the field were empty, or if
// Keycloak dropped it for its length, the client's own service account could be judged.
func CheckSubject(token string) error {
	if token == "" || len(token) > maxTokenField {
		return fmt.Errorf("the token has %d characters, and with pushed attributes Keycloak takes 1 to %d; put fewer claims into it", len(token), maxTokenField)
	}
	return nil
}

// askWithClaims logs in as the client and names the user in subject_token. Keycloak takes no claims
// beside the bearer token of a public client.
func (c *Client) askWithClaims(ctx context.Context, who Caller, form url.Values, limit int64) (Reply, error) {
	if err := CheckSubject(who.Token); err != nil {
		return Reply{}, err
	}
	form.Set("subject_token", who.Token)
	form.Set("claim_token_format", "urn:ietf:params:oauth:token-type:jwt")
	form.Set("claim_token", base64.RawURLEncoding.EncodeToString(encodeClaims(who.Push.Claims)))
	credentials := url.QueryEscape(who.Push.ClientID) + ":" + url.QueryEscape(who.Push.Secret)
	reply, err := c.postToken(ctx, "Basic "+base64.StdEncoding.EncodeToString([]byte(credentials)), form, limit)
	if err == nil && refusesClient(reply) {
		return Reply{}, fmt.Errorf("Keycloak does not let the client %q push attributes (HTTP %d); check %s, and that the client is enabled and has client authentication on",
			who.Push.ClientID, reply.Status, settings.ServiceClientSecret)
	}
	return reply, err
}

// refusesClient tells a refusal of our client from one of the user's token. The code is
// unauthorized_client for a wrong secret and for a logged-out user, but only the user gets a 400.
func refusesClient(reply Reply) bool {
	if reply.Status == http.StatusOK {
		return false
	}
	code := readObject(reply.Body)["error"]
	publicClient := reply.Status == http.StatusForbidden && code == "invalid_grant"
	return reply.Status == http.StatusUnauthorized || code == "invalid_client" || publicClient
}

// PushedClaims turns attributes, as decoded JSON with json.Number, into the lists of strings that Keycloak's policies read. Any other
// value would draw a 500, which looks like an outage. An error names the attribute, never its value.
func PushedClaims(attributes map[string]any) (map[string][]string, error) {
	pushed := make(map[string][]string, len(attributes))
	for _, name := range slices.Sorted(maps.Keys(attributes)) {
		if strings.HasPrefix(name, "kc.") {
			return nil, fmt.Errorf(`the attribute %.80q cannot be pushed, because Keycloak sets the names that start with "kc." itself`, name)
		}
		texts, ok := asTexts(attributes[name])
		if !ok {
			return nil, fmt.Errorf("the attribute %.80q cannot be pushed to Keycloak; give a string, a number, true or false, or a list of those", name)
		}
		pushed[name] = texts
	}
	if size := len(encodeClaims(pushed)); size > maxPushedBytes {
		longest := slices.MaxFunc(slices.Sorted(maps.Keys(pushed)), func(a, b string) int {
			return len(a+strings.Join(pushed[a], `","`)) - len(b+strings.Join(pushed[b], `","`))
		})
		return nil, fmt.Errorf("the attributes take %d bytes as pushed claims, and Keycloak takes %d; the longest is %.80q", size, maxPushedBytes, longest)
	}
	return pushed, nil
}

func asTexts(value any) (texts []string, ok bool) {
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	texts = make([]string, len(list))
	for i, item := range list {
		switch item.(type) {
		case string, json.Number, bool:
			texts[i] = fmt.Sprint(item)
		default:
			return nil, false
		}
	}
	return texts, true
}

func encodeClaims(pushed map[string][]string) []byte {
	encoded, _ := json.Marshal(pushed) // Strings always encode.
	return encoded
}
