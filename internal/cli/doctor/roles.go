package doctor

import (
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

const addMapper = `add a mapper of type "User Realm Role" to the client scope "roles" (Client scopes > roles > Mappers), ` +
	`with the token claim name realm_access.roles, multivalued and added to the access token`

func (t token) judgeRoles(issuer, signature Finding, said opinion) Finding {
	for _, needed := range []Finding{t.kind, issuer, signature} {
		// The claims of a token that could not be verified still show how its client is set up.
		if needed.Status == Fail || t.claims == nil {
			skipped, _ := checkRoles.after(needed)
			return skipped
		}
	}
	if roles := texts(t.claims.Lookup("realm_access", "roles")); len(roles) > 0 {
		return checkRoles.pass("realm_access.roles holds %s", list(roles))
	}
	cause, fix, certain := whyNoRoles(t.claims)
	switch {
	case said.holds == holdsSomething:
		return checkRoles.warn("%s; it holds permissions all the same, but fallback rules and role policies without \"Fetch roles\" cannot see realm roles", cause).fix("%s", fix)
	case said.holds == holdsUnknown && !certain:
		return checkRoles.warn("%s", cause).fix("%s", fix)
	}
	return checkRoles.fail("%s, so role policies and fallback rules see no realm role", cause).fix("%s", fix)
}

// whyNoRoles explains why a token has no realm roles. certain is true if the realm's set-up must be
// at fault, and false if the user may simply have no role.
func whyNoRoles(said claims.Set) (cause, fix string, certain bool) {
	_, single := said.Lookup("realm_access", "roles").(string)
	switch {
	case isLightweight(said):
		return "this is a lightweight token, without realm_access.roles",
			`turn on "Add to lightweight access token" in the realm roles mapper, or turn off lightweight tokens on the client, or turn on "Fetch roles" in every role policy`, true
	case single:
		return "realm_access.roles is a string, not a list", `turn on "Multivalued" in the realm roles mapper`, true
	case len(texts(said["roles"])) > 0:
		return `the token has its roles in a flat "roles" claim, and none in realm_access.roles`, addMapper + "; the flat claim may stay", true
	}
	return "the token has no realm_access.roles",
		`give the user a realm role; if it has one, see that the client has the client scope "roles" and has the role in its scope ("Full scope allowed"); else ` + addMapper, false
}

// isLightweight reads the id that Keycloak gives a token, such as "onltro:...": two letters
// each for the session, the kind of token and the grant.
func isLightweight(said claims.Set) bool {
	prefix, _, found := strings.Cut(said.String("jti"), ":")
	return found && len(prefix) == 6 && prefix[2:4] == "lt"
}

func texts(claim any) []string {
	members, _ := claim.([]any)
	var found []string
	for _, member := range members {
		if text, ok := member.(string); ok {
			found = append(found, safetext.Cut(text, 100))
		}
	}
	return found
}

func list(names []string) string {
	const shown = 8
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}
