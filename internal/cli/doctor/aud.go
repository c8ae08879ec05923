package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// examineAud checks that the token is meant for this service, if anything demands that. Keycloak's own
// answers cannot tell, since it takes a token for any audience.
func examineAud(s *setup, t token, m mcpServer) []Finding {
	switch {
	case s.Audience != "" && !s.asksKeycloak(): // judgeTrust has checked it.
		return nil
	case s.Audience != "":
		return []Finding{t.judgeAud(s.Audience, settings.Audience)}
	case m.rules != nil:
		return []Finding{t.judgeAud(m.rules.URL, "the url of the MCP rules")}
	case m.given():
		skipped, _ := checkTokenAudience.after(m.loaded)
		return []Finding{skipped}
	}
	return nil
}

func (t token) judgeAud(wanted, origin string) Finding {
	if skipped, ok := checkTokenAudience.after(t.kind); ok {
		return skipped
	}
	held := t.claims.Strings("aud")
	if slices.Contains(held, wanted) {
		return checkTokenAudience.pass("aud holds %.300q, which is %s", wanted, origin)
	}
	has := "it is empty"
	if len(held) > 0 {
		has = fmt.Sprintf("it holds %.800s", list(held))
	}
	if near := slices.IndexFunc(held, func(aud string) bool { return loosely(aud) == loosely(wanted) }); near >= 0 {
		return checkTokenAudience.fail("the token's aud lacks %.300q, which is %s; %s", wanted, origin, has).
			fix("the two must be the same, letter for letter: change %s to %.300s, or correct the audience mapper", origin, held[near])
	}
	addTo := "Add to access token"
	if isLightweight(t.claims) {
		addTo = "Add to lightweight access token"
	}
	return checkTokenAudience.fail("the token's aud lacks %.300q, which is %s; %s", wanted, origin, has).
		fix(`in Keycloak's console, open Clients > %.100[1]s > Client scopes > %.100[1]s-dedicated > Configure a new mapper (or Add mapper > By configuration) > Audience; `+
			`give it a name, leave "Included Client Audience" empty, set "Included Custom Audience" to %.300[2]s, turn on %[3]q and save; then get a new token`,
			t.claims.String("azp"), wanted, addTo)
}

// loosely spells alike the addresses that people take for the same.
func loosely(address string) string {
	return strings.NewReplacer("localhost", "127.0.0.1", "https:", "http:").Replace(strings.TrimRight(strings.ToLower(address), "/"))
}
