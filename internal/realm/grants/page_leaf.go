package grants

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A leaf is a policy without parts, as the page knows it.
type leaf struct {
	*eval.Policy
	place int
	// With own set, the fact is wants and then one of the user's Facts. See pageNode.Own.
	wants string
	own   int
}

// state is all about a user that the leaf's vote, shared fact and remedies depend on.
func (l *leaf) state(s *eval.Subject, evaluation *eval.Evaluation) string {
	state := []byte{byte(evaluation.Vote(l.Policy))}
	for _, rule := range l.Roles {
		state = append(state, mark(s.Held[rule.Role]), mark(s.TokenRoles[rule.Role]))
	}
	if l.Type == eval.TypeClientScope {
		state = fmt.Append(state, s.Claims["scope"])
	}
	return string(state)
}

func mark(yes bool) byte {
	if yes {
		return 'y'
	}
	return 'n'
}

// tokenKind is what shapes a user's token whatever the policy: its client, and the roles that open client scopes.
func tokenKind(m *eval.Model, s *eval.Subject) string {
	kind := []byte(s.User.ServiceAccountClientID)
	for _, scope := range m.Issuer.Scopes {
		if len(scope.Gate) == 0 {
			continue
		}
		for _, role := range scope.Gate.Sorted() {
			kind = append(kind, mark(s.Held[role]))
		}
	}
	return string(kind)
}

// splitFact is for the policies whose fact quotes the user, which would make each user's tree
// differ. It returns the part that all share, and how to make the user's own, which policies with
// the same key share. For other policies own is nil.
func splitFact(p *eval.Policy) (wants, key string, own func(*eval.Subject) string) {
	switch {
	case p.Doubt != "":
	case p.Type == eval.TypeUser:
		return "lists " + quoteSome(p.Users), "name", func(s *eval.Subject) string { return "the user is `" + s.Name + "`" }
	case p.Type == eval.TypeRegex:
		wants = "wants the claim `" + p.Claim + "` to match `" + p.Pattern + "`"
		if p.PatternDoubt != "" {
			wants += " (" + p.PatternDoubt + ")"
		}
		return wants, "claim " + p.Claim, func(s *eval.Subject) string { return claimFact(s, p.Claim) }
	case p.Type == eval.TypeGroup:
		return "wants " + p.WantedGroups(), "groups " + p.Claim, func(s *eval.Subject) string {
			if s.Claims[p.Claim] != nil {
				return claimFact(s, p.Claim)
			}
			return "the user's groups are " + quoteSome(groupPaths(s))
		}
	}
	return "", "", nil
}

// claimFact shows the top-level claim that a path such as "address.lines[0]" starts in.
func claimFact(s *eval.Subject, path string) string {
	name := strings.ReplaceAll(path, `\.`, ".")
	for s.Claims[name] == nil {
		end := strings.LastIndexAny(name, ".[")
		if end < 0 {
			return "the token has no claim `" + path + "`"
		}
		name = name[:end]
	}
	value, isText := s.Claims[name].(string)
	if !isText {
		raw, _ := json.Marshal(s.Claims[name]) // claims are what JSON decodes to
		value = string(raw)
	}
	return "the claim `" + name + "` is `" + safetext.Cut(value, 200) + "`"
}

func groupPaths(s *eval.Subject) (paths []string) {
	for _, group := range s.Groups {
		paths = append(paths, group.Path)
	}
	return paths
}

func describeHoldings(s *eval.Subject) string {
	var roles []string
	for _, role := range eval.DirectRoles(s.User) {
		roles = append(roles, role.String())
	}
	slices.Sort(roles)
	return "Own roles: " + quoteSome(roles) + ". Groups: " + quoteSome(groupPaths(s)) + "."
}

func quoteSome(names []string) string { return eval.QuoteFirst(names, 12) }
