package doctor

import (
	"context"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/keycloak"
)

// maxMCPPairs bounds the requests to Keycloak, since each pair takes one.
const maxMCPPairs = 200

const lintPairs = "'rbacctl routes lint --realm-file'"

// An mcpServer is the rules file under examination. It is zero if none was given.
type mcpServer struct {
	rules  *rules.Rules // nil if the file is bad
	loaded Finding
}

func (m mcpServer) given() bool { return m.loaded != Finding{} }

func readMCPRules(s *setup, path string) mcpServer {
	if path == "" {
		return mcpServer{}
	}
	r, err := rules.Load(path)
	if err == nil && !s.bad[settings.NameRules] {
		err = r.CheckNames(s.nameRules())
	}
	if err != nil {
		return mcpServer{loaded: checkMCPRules.fail("%v", err).fix("correct the file; 'rbacctl routes lint' lists all its mistakes")}
	}
	return mcpServer{r, checkMCPRules.pass("rows in %s: %d", path, r.Len())}
}

// examineMCP stands on the findings about the realm and the token.
func examineMCP(ctx context.Context, s *setup, t token, m mcpServer, remote []Finding) []Finding {
	if !m.given() {
		return nil
	}
	if s.Backend != nil || len(s.Engines) > 0 {
		return []Finding{m.loaded, checkMCPPairs.skip("only Keycloak can say which pairs exist, and another engine decides")}
	}
	needed := []Finding{m.loaded}
	for _, f := range remote {
		if f.Check == string(checkAccepted) || f.Check == string(checkAudience) && f.Status == Fail {
			needed = append(needed, f)
		}
	}
	if skipped, ok := checkMCPPairs.after(needed...); ok {
		return []Finding{m.loaded, skipped}
	}
	return []Finding{m.loaded, judgeMCPPairs(ctx, s, t, m.rules.FixedPairs())}
}

// judgeMCPPairs asks for each pair with the token. Whoever holds it, Keycloak says if a name is unknown.
func judgeMCPPairs(ctx context.Context, s *setup, t token, pairs []names.Pair) Finding {
	var missing []string
	for _, pair := range pairs[:min(len(pairs), maxMCPPairs)] {
		switch d := askKeycloak(ctx, s, t, pair.String()); {
		case !d.audienceServes():
			return checkMCPPairs.skip("Keycloak did not say whether %s exists: %s", pair, failRequest(checkMCPPairs, d.answer).Detail)
		case d.verdict == keycloak.UnknownResource, d.verdict == keycloak.UnknownScope:
			missing = append(missing, pair.String())
		}
	}
	switch {
	case len(missing) > 0:
		return checkMCPPairs.fail("client %.100q lacks %s", s.ResourceServerID, list(missing)).
			fix("add the resources and their scopes with 'rbacctl realm apply', or correct the rules")
	case len(pairs) == 0:
		return checkMCPPairs.skip("no row has a pair that is the same for every call; %s can look for the others", lintPairs)
	case len(pairs) > maxMCPPairs:
		return checkMCPPairs.skip("Keycloak knows the first %d of %d pairs; %s can look for all", maxMCPPairs, len(pairs), lintPairs)
	}
	return checkMCPPairs.pass("Keycloak knows the resource and the scope of each fixed pair: %d", len(pairs))
}
