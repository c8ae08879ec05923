package umaauthz

import "github.com/umaauthz/rbac/internal/check/names"

// NoScope stands in place of a scope to ask about a resource that has no scopes. A resource that has
// some is denied. With Keycloak it needs Config.ServiceClientSecret. An empty scope is always refused.
const NoScope = names.NoScope

// A Pair is a resource and one of its scopes.
type Pair struct {
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
}

// String is "resource#scope", or the bare resource where there is no scope.
func (p Pair) String() string { return names.Pair(p).String() }

// A Request is a check with more to say than Require's three strings.
type Request struct {
	// Token is the raw access token, without "Bearer ".
	Token string
	// Claims stand in for a token where the service authenticated the caller itself. They are
	// taken as true. Both at once is refused, and Keycloak itself needs a token.
	Claims map[string]any

	Resource string
	Scope    string

	// Attributes describe the object, for the backend. They must encode as JSON. Keycloak gets them
	// only with Config.PushAttributes. See also AttributeTenant.
	Attributes map[string]any

	// APIKey is set when the caller used one. The check then needs one of its scopes as well.
	APIKey *APIKey

	// Route and RequestID go into the audit event.
	Route     string
	RequestID string

	// Audience, if set, must be in the token's aud. Where Config.Audience is set, that takes its place.
	Audience string
}

// An APIKey narrows what its holder may do. A key without scopes is allowed nothing.
type APIKey struct {
	// Scopes are patterns such as "tasks:read", "tasks#read", "agent:*" (any scope of "agent")
	// and "agent:*#view" (that scope of every "agent:NAME").
	Scopes []string
}

func (k *APIKey) covers(pair Pair) bool {
	return k == nil || names.AnyMatches(k.Scopes, pair.Resource, pair.Scope)
}
