package settings

import (
	"cmp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

// The variables that only rbacctl reads. The library knows them too, because a service and rbacctl
// often share one environment.
const (
	Token        = "RBAC_TOKEN" // a persona's token has "_NAME" after it
	ClientID     = "RBAC_CLIENT_ID"
	ClientSecret = "RBAC_CLIENT_SECRET" //nolint:gosec // A name, not a credential.
	Password     = "RBAC_PASSWORD"

	SyncSigningKeyFile = "RBAC_SYNC_SIGNING_KEY_FILE"

	MCPSessionKey    = "RBAC_MCP_SESSION_KEY"    // package mcpauthz reads this one too
	MCPUpstreamToken = "RBAC_MCP_UPSTREAM_TOKEN" //nolint:gosec // A name, not a credential.

	AdminPrefix       = "RBAC_ADMIN_"
	AdminToken        = AdminPrefix + "TOKEN"
	AdminUser         = AdminPrefix + "USER"
	AdminPassword     = AdminPrefix + "PASSWORD"
	AdminClientID     = AdminPrefix + "CLIENT_ID"
	AdminClientSecret = AdminPrefix + "CLIENT_SECRET"
	AdminRealm        = AdminPrefix + "REALM"
	FileSuffix        = "_FILE" // turns the name of an admin's secret into that of the file that holds it
)

const (
	prefix       = "RBAC_"
	runnerPrefix = "RBAC_PARITY_" // rbacctl parity sets these for the helpers that it runs
)

// Names lists every variable that the library or rbacctl reads.
func Names() []string {
	var names []string
	for _, s := range All {
		names = append(names, s.Env)
	}
	return append(names, Token, ClientID, ClientSecret, Password, SyncSigningKeyFile, MCPSessionKey, MCPUpstreamToken,
		AdminUser, AdminClientID, AdminRealm, AdminToken, AdminPassword, AdminClientSecret,
		AdminToken+FileSuffix, AdminPassword+FileSuffix, AdminClientSecret+FileSuffix)
}

// HasPrefix reports whether a variable starts with RBAC_ in any letter case, and so is meant for us.
func HasPrefix(name string) bool { return strings.HasPrefix(strings.ToUpper(name), prefix) }

// Unknown reports whether a variable is meant for us, although nothing reads it.
func Unknown(name string) bool {
	return HasPrefix(name) && !strings.HasPrefix(name, Token+"_") && !strings.HasPrefix(name, runnerPrefix) &&
		!slices.Contains(Names(), name)
}

// UnknownWarning is what to say about an Unknown variable. It is safe to log.
func UnknownWarning(name string) string {
	const longest = 100
	name = safetext.Cut(safetext.Redact(name), longest)
	return safetext.Line(name) + " is not a setting; did you mean " + nearest(name) + "?"
}

// nearest returns the known name that is most like name. Unless name is a plain misspelling, the
// words in common count first, since people leave out a word, as in RBAC_CACHE_TTL, or add one.
func nearest(name string) string {
	known := Names()
	if meant := NearMiss(name, known); meant != "" {
		return meant
	}
	name = strings.TrimPrefix(strings.ToUpper(name), prefix)
	return slices.MinFunc(known, func(a, b string) int {
		a, b = strings.TrimPrefix(a, prefix), strings.TrimPrefix(b, prefix)
		return cmp.Or(sharedWords(name, b)-sharedWords(name, a), editDistance(name, a)-editDistance(name, b))
	})
}

func sharedWords(a, b string) (n int) {
	words := strings.Split(a, "_")
	for word := range strings.SplitSeq(b, "_") {
		if slices.Contains(words, word) {
			n++
		}
	}
	return n
}
