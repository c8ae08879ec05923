package lint

import (
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A visitor is a user on whom the rules are tried: one of the file's, or a made-up one who
// shows what could happen.
type visitor struct {
	*eval.Subject
	evaluation *eval.Evaluation
	who        string
	real       bool
}

// A watch is called with one visitor after another, until it returns true. This lets all rules
// share one pass over the users, without keeping any user in memory.
type watch func(*visitor) (done bool)

func (l *linter) watch(w watch) { l.watches = append(l.watches, w) }

func (l *linter) show(v *visitor) {
	l.watches = slices.DeleteFunc(l.watches, func(w watch) bool { return w(v) })
}

// visit simulates a user's login. It pretends that the roles already reported as lost do reach the
// token, so that one cause gives one finding.
func (l *linter) visit(user *export.User, who string) *visitor {
	s := l.Simulate(user, nil)
	for role := range s.Held {
		if l.lost[role] {
			s.TokenRoles[role] = true
		}
	}
	return &visitor{Subject: s, evaluation: l.Evaluate(s), who: who}
}

// showMadeUp shows made-up users to the watches: one for each role or group that a policy asks for,
// and for each permission one who has all that its policies ask for.
func (l *linter) showMadeUp() {
	seen := map[string]bool{}
	show := func(roles []eval.Role, groups []string) {
		var held []string
		for _, role := range roles {
			held = append(held, role.String())
		}
		if who := "a user with only " + list(append(held, groups...)); len(roles)+len(groups) > 0 && !seen[who] && len(l.watches) > 0 {
			seen[who] = true
			l.show(l.visit(eval.MadeUpUser(roles, groups), who))
		}
	}
	for _, p := range l.used {
		roles, groups := wants(p, map[*eval.Policy]bool{})
		if p.IsPermission() {
			show(roles, groups)
		} else if len(p.Policies) == 0 {
			for i := range roles {
				show(roles[i:i+1], nil)
			}
			for i := range groups {
				show(nil, groups[i:i+1])
			}
		}
	}
}

func wants(p *eval.Policy, seen map[*eval.Policy]bool) (roles []eval.Role, groups []string) {
	seen[p] = true
	for _, rule := range p.Roles {
		roles = append(roles, rule.Role)
	}
	for _, rule := range p.Groups {
		groups = append(groups, rule.Group.Path)
	}
	for _, part := range p.Policies {
		if !seen[part] && !part.Negative {
			moreRoles, moreGroups := wants(part, seen)
			roles, groups = append(roles, moreRoles...), append(groups, moreGroups...)
		}
	}
	return roles, groups
}

// first returns the first of the permissions that gives this vote, or nil.
func (v *visitor) first(permissions []eval.Collected, vote eval.Verdict) *eval.Policy {
	for _, c := range permissions {
		if v.evaluation.Vote(c.Policy) == vote {
			return c.Policy
		}
	}
	return nil
}
