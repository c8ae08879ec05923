package grants

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A leaf is a policy that applies no other policies, with what the page needs to know about it.
type leaf struct {
	*eval.Policy
	place int
	// If own is set, the leaf's fact is wants followed by one of the user's Facts. See pageNode.Own.
	wants string
	own   int
}

// state encodes everything about a user that the leaf's vote, shared fact and remedies depend on.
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

// tokenKind encodes what shapes a user's token whatever the policy: the client that issues it, and
// the user's roles that make client scopes apply.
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

// splitFact splits the fact of a policy that quotes the user, so that users can still share one
// tree. wants is the part that is the same for everyone, and own makes the user's part. Policies
// with the same key have the same own part. For any other policy, own is nil.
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
