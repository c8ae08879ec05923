package eval

import (
	"cmp"
	"slices"
	"strings"
)

// oneAndRequired is the rule of role and client-scope policies: the subject must have at least one
// of the entries, and every entry that is required.
type oneAndRequired struct{ one, missesRequired Verdict }

func (r *oneAndRequired) add(has Verdict, required bool) {
	r.one = r.one.or(has)
	if required {
		r.missesRequired = r.missesRequired.or(has.not())
	}
}

func (r *oneAndRequired) result() Verdict { return r.one.and(r.missesRequired.not()) }

func (e *Evaluation) testRoles(p *Policy) vote {
	var rule oneAndRequired
	var v vote
	for _, entry := range p.Roles {
		has := e.hasRole(p, entry.Role)
		rule.add(has.verdict, entry.Required)
		v.absorb(has)
	}
	v.verdict = rule.result()
	return v
}

func (e *Evaluation) hasRole(p *Policy, role Role) vote {
	s := e.subject
	if !p.FetchRoles {
		if why := s.roleDoubt(role); why != "" {
			return unsure(why)
		}
		return sure(s.TokenRoles[role])
	}
	if why := e.model.recordDoubt(s); why != "" {
		return unsure(p.Describe() + " fetches the user's roles, and " + why)
	}
	if s.Claims["sub"] == nil && s.isServiceAccount() {
		return sure(false) // Keycloak can find this account by sub alone
	}
	return sure(s.Held[role])
}

// groupValues returns what a group policy compares, and whether that is the token's claim.
func (e *Evaluation) groupValues(p *Policy) (values []string, fromClaim bool, doubt string) {
	s := e.subject
	if p.Claim != "" {
		if why := s.doubtAbout(p.Claim); why != "" {
			return nil, true, why
		}
		for _, value := range s.values(p.Claim) {
			text, _ := asText(value)
			values = append(values, text)
		}
		if len(values) > 0 {
			return values, true, ""
		}
	}
	if why := e.model.recordDoubt(s); why != "" {
		return nil, false, p.Describe() + " looks up the user's groups, and " + why
	}
	for _, group := range s.Groups {
		values = append(values, group.Path)
	}
	return values, false, ""
}

// Matches reports whether a group's path, or a value of the groups claim, satisfies the rule.
func (r GroupRule) Matches(value string) bool {
	rest, under := strings.CutPrefix(value, r.Group.Path)
	return value == r.Group.Name || under && (rest == "" || r.ExtendChildren && rest[0] == '/')
}

func (e *Evaluation) testGroups(p *Policy) vote {
	values, _, doubt := e.groupValues(p)
	if doubt != "" && len(p.Groups) > 0 {
		return unsure(doubt)
	}
	return sure(slices.ContainsFunc(p.Groups, func(rule GroupRule) bool { return slices.ContainsFunc(values, rule.Matches) }))
}

func (e *Evaluation) testUsers(p *Policy) vote {
	m, s := e.model, e.subject
	sub, _ := s.Claims["sub"].(string)
	isSubject := func(name string) bool { return name == sub || strings.EqualFold(name, s.Name) }
	switch {
	case len(p.Users)+len(p.absentUsers) == 0 || s.isServiceAccount():
		return sure(false)
	case s.User == nil && len(p.absentUsers) > 0 && (s.Name == "" || slices.ContainsFunc(p.absentUsers, isSubject)):
		return unsure(p.Describe() + " lists a user whom the export does not hold")
	case s.User != nil:
		return sure(strings.Contains(p.userIDs, UserID(s.User))) // Keycloak searches the list as text
	case m.File.Lacks.Users && s.Name != "":
		return sure(slices.ContainsFunc(p.Users, isSubject))
	case !m.File.Lacks.Users && sub != "":
		// Bearer would have found a listed user by name, or else by id.
		if s.Name != "" || !slices.ContainsFunc(p.Users, func(name string) bool { return m.users[name].ID == "" }) {
			return sure(strings.Contains(p.userIDs, sub))
		}
	}
	return unsure(p.Describe() + " lists users, and the token does not say which of the file's users it is for")
}

func (e *Evaluation) testClients(p *Policy) vote {
	if why := e.subject.doubts["azp"]; why != "" {
		return unsure(why)
	}
	azp, _ := e.subject.Claims["azp"].(string)
	return sure(slices.Contains(p.Clients, azp))
}

func (s *Subject) scopeWords() []string {
	scope, _ := s.Claims["scope"].(string)
	return strings.Fields(scope)
}

func (e *Evaluation) testClientScopes(p *Policy) vote {
	if len(p.ClientScopes) == 0 {
		return sure(false)
	}
	if why := cmp.Or(e.subject.doubts["scope"], e.subject.allDoubt); why != "" {
		return unsure(why)
	}
	words := e.subject.scopeWords()
	switch {
	case len(words) == 0 && e.subject.issuer != nil:
		return vote{throws: Unknown, fault: p.Describe() + " reads the scope claim, which is empty unless the login asks for openid"}
	case len(words) == 0:
		return throws(p.Describe() + " reads the scope claim, and the token's is empty")
	}
	var rule oneAndRequired
	for _, entry := range p.ClientScopes {
		rule.add(verdictOf(slices.Contains(words, entry.Name)), entry.Required)
	}
	return vote{verdict: rule.result()}
}
