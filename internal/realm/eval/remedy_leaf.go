package eval

import (
	"cmp"
	"slices"
)

// waysForLeaf lists how the test of a policy without parts could pass, or fail.
func (s *search) waysForLeaf(g goal, pass bool) []way {
	p := g.policy
	forced := func(toPass, toFail string) []way {
		if !pass {
			toPass = toFail
		}
		return []way{{{text: toPass, policy: p, gain: g.yes}}}
	}
	switch p.Type {
	case TypeRole:
		return s.waysForRoles(g, pass)
	case TypeGroup:
		if !pass {
			return forced("", "to be outside group "+p.WantedGroups())
		}
		return s.waysToJoin(g)
	case TypeUser:
		generated := slices.ContainsFunc(s.shares, func(share *Policy) bool { return slices.Contains(share.Policies, p) })
		if generated || pass && s.subject.isServiceAccount() {
			return nil
		}
		return forced("to be listed in "+p.Describe(), "to be taken off "+p.Describe())
	case TypeClient:
		return forced("a token of client "+quoteAll(p.Clients), "a token of a client other than "+quoteAll(p.Clients))
	case TypeClientScope:
		return forced("a token with "+wantedScopes(p), "a token without "+wantedScopes(p))
	case TypeScript:
		return nil
	case TypeRegex:
		claim := "a claim " + Quote(p.Claim)
		if p.ReadsAttribute {
			claim = "an attribute " + Quote(p.Claim)
		}
		return forced(claim+" that matches "+Quote(p.Pattern), claim+" that does not match "+Quote(p.Pattern))
	}
	if why, fix := p.NeverHolds(); why != "" {
		return forced(p.Describe()+" to be "+fix+" (it never holds now: "+why+")", "")
	}
	_, failed := s.testTime(p)
	return forced(cmp.Or(failed, "valid limits in "+p.Describe()), "a time outside the limits of "+p.Describe())
}

func (s *search) waysToJoin(g goal) (ways []way) {
	for _, rule := range g.policy.Groups {
		c := change{text: "membership of group " + Quote(rule.Group.Path), group: rule.Group, gain: true}
		// Joining a group does not change the claims of a real token, so the policy's vote is set directly.
		if s.subject.issuer == nil {
			c.policy, c.gain = g.policy, g.yes
		}
		ways = append(ways, way{c})
	}
	return ways
}

func (s *search) waysForRoles(g goal, pass bool) (ways []way) {
	p := g.policy
	anyRequired := slices.ContainsFunc(p.Roles, func(rule RoleRule) bool { return rule.Required })
	var together way
	for _, rule := range p.Roles {
		has := s.hasRole(p, rule.Role).verdict
		switch lose := (change{text: "to lose " + rule.Role.Describe(), role: &rule.Role}); {
		case pass && has != Allow && rule.Required:
			together = append(together, s.gain(p, rule.Role))
		case pass && !anyRequired:
			ways = append(ways, way{s.gain(p, rule.Role)})
		case !pass && rule.Required:
			ways = append(ways, way{lose})
		case !pass && has != Deny && !anyRequired:
			together = append(together, lose)
		}
	}
	if len(together) > 0 {
		ways = append(ways, together)
	}
	return ways
}

// gain returns the change that gives the subject a role for p. If holding the role is not enough to
// put it in the token, the change's text says why.
func (s *search) gain(p *Policy, role Role) change {
	c := change{text: role.Describe(), role: &role, gain: true}
	if p.FetchRoles {
		return c
	}
	m, subject := s.model, s.subject
	issuer := subject.issuer
	if azp, ok := subject.Claims["azp"].(string); ok && issuer == nil {
		issuer, _ = m.NewIssuer(azp) // nil for a client that the file lacks
	}
	var why string
	if issuer != nil && !m.File.Lacks.Roles {
		why = m.whyNotInToken(issuer, role, m.Expand(append(subject.Held.Sorted(), role)...))
	}
	switch {
	case subject.Held[role]:
		c.text += " in the token (the user holds it, but " + cmp.Or(why, "the token lacks it: log in again") + ")"
	case why != "":
		c.text += " (which would not reach the token, since " + why + ")"
	}
	return c
}
