package names

// Confirmation is a state of RBAC_EXACT_SCOPES. On an owned or shared resource, Keycloak's "true"
// may cover another scope than the one asked, so an allow is confirmed by the list of granted scopes.
type Confirmation int

// The states, by the setting's value.
const (
	ConfirmAllows Confirmation = iota // unset: ask for a decision, and for the list after a "true"
	ConfirmByList                     // true: ask for the list alone
	ConfirmNever                      // false: ask for a decision alone
)

// ConfirmationOf reads the two fields of a Config.
func ConfirmationOf(exactScopes, unsafeSkip bool) Confirmation {
	switch {
	case exactScopes:
		return ConfirmByList
	case unsafeSkip:
		return ConfirmNever
	}
	return ConfirmAllows
}

// Unconfirmed reports whether a single check of the resource takes Keycloak's "true" at its word.
// By default only a bare name such as "rag" does, and only under the contract's rules, where CAIPE's
// other helpers send one request.
func (r Rules) Unconfirmed(resource string, mode Confirmation) bool {
	return mode == ConfirmNever || (mode == ConfirmAllows && r == Contract && consistsOf(resource, kindByte))
}
