package feed

import "time"

// A Change is one consequence of an event. Applying it twice, or out of order, does no harm.
type Change struct {
	Kind  Kind   `json:"kind"`
	Who   string `json:"who,omitempty"`
	Which string `json:"which,omitempty"`
	// At is the event's time in Unix milliseconds, by Keycloak's clock.
	At int64 `json:"at"`
	// Until is the latest iat, in milliseconds, of the tokens that a revocation refuses. A later
	// UserDisabled, ClientDisabled or NotBefore replaces an earlier one, so with a zero Until it lifts that.
	Until int64 `json:"until,omitempty"`
}

// A Kind says what a Change means. One that a reader does not know counts as Doubt.
type Kind string

// These kinds refuse nothing. They send the next check to Keycloak.
const (
	Doubt           Kind = "doubt"    // anything may have changed: tokens, rules and signing keys
	SessionInDoubt  Kind = "session?" // Who is a session's id
	UserInDoubt     Kind = "user?"    // Who is a user's id
	ClientEdited    Kind = "client?"  // Who is the client id, as it is after the edit
	RulesChanged    Kind = "rules"    // any answer may differ, but all tokens are as valid as before
	ResourceChanged Kind = "resource" // Who is a resource's name or id
)

// These kinds are revocations.
const (
	TokenRevoked   Kind = "token"      // Who is the jti
	SessionEnded   Kind = "session"    // Who is a session's id
	GrantRevoked   Kind = "grant"      // Who is a session's id, and Which a client id
	OfflineRevoked Kind = "offline"    // Who is a user's id, and Which a client id
	LoggedOut      Kind = "logout"     // Who is a user's id, or empty for everyone
	UserDisabled   Kind = "user"       // Who is a user's id
	ClientDisabled Kind = "client"     // Who is a client id
	NotBefore      Kind = "not-before" // Who is a client id, or empty for the realm
	// RoleLost has a user's id as Who, or nothing if any user may be meant. Which is the name of a role,
	// of whichever client, or of a group; or a client id, for all its roles.
	RoleLost Kind = "role"
	// UnknownRoleLost is RoleLost where the event does not name all that was lost.
	UnknownRoleLost Kind = "role?"
	// Forgotten stands for revocations that had no room in memory. Any earlier token may be revoked.
	Forgotten Kind = "forgotten"
)

// Grace is how long after an event's time Keycloak may still issue a token from the old state. It
// stamps an event before it commits the change, and iat is in whole seconds.
const Grace = 2 * time.Second

// Lateness is how long after its time an event is still looked for.
const Lateness = 15 * time.Second

// Revocation returns a Change that refuses the tokens issued up to Grace after the event.
func Revocation(kind Kind, who, which string, at int64) Change {
	return Change{Kind: kind, Who: who, Which: which, At: at, Until: at + Grace.Milliseconds()}
}

// StalesRules reports whether no copy of the rules from before the change may be used.
func (c Change) StalesRules() bool {
	return c.Kind == Doubt || c.Kind == RulesChanged || c.Kind == ClientEdited
}
