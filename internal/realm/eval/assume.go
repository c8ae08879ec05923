package eval

import (
	"slices"
	"strings"
)

// A Trait is something besides a role or a group that a policy can ask of a caller.
type Trait struct {
	Type    string // of the policies that ask for it
	Name    string // of the user, client, client scope or claim
	Pattern string // that the claim matches
}

// String names the trait as something that a caller has.
func (t Trait) String() string {
	switch t.Type {
	case TypeUser:
		return "the name " + Quote(t.Name)
	case TypeClient:
		return "a token of client " + Quote(t.Name)
	case TypeClientScope:
		return "client scope " + Quote(t.Name)
	}
	return "a claim " + Quote(t.Name) + " that matches " + Quote(t.Pattern)
}

// Traits lists those that the policy asks for.
func (p *Policy) Traits() (traits []Trait) {
	for _, name := range p.Users {
		traits = append(traits, Trait{Type: TypeUser, Name: strings.ToLower(name)})
	}
	for _, name := range p.Clients {
		traits = append(traits, Trait{Type: TypeClient, Name: name})
	}
	for _, rule := range p.ClientScopes {
		traits = append(traits, Trait{Type: TypeClientScope, Name: rule.Name})
	}
	if p.Type == TypeRegex && p.Doubt == "" {
		traits = append(traits, Trait{TypeRegex, p.Claim, p.Pattern})
	}
	return traits
}

type assumption struct {
	roles  []Role
	groups []string // paths
	traits []Trait
}

// Assume makes a subject who has exactly these roles, groups and traits: no role includes another,
// and no mapper runs. So the rules can be evaluated without the realm around them. Of several names,
// or several clients, the first counts. The subject is for Verdict and Decide, not for Explain.
func Assume(roles []Role, groups []string, traits []Trait) *Subject {
	given, user, has := &assumption{roles: roles, groups: groups}, MadeUpUser(nil, nil), map[string]bool{}
	for _, t := range traits {
		if has[t.Type] && (t.Type == TypeUser || t.Type == TypeClient) {
			continue
		}
		if t.Type == TypeUser {
			user.Username = t.Name
		}
		has[t.Type], given.traits = true, append(given.traits, t)
	}
	return &Subject{Name: user.Username, User: user, assumed: given}
}

// test evaluates a policy that looks at the subject. For any other, ok is false.
func (given *assumption) test(p *Policy) (v vote, ok bool) {
	var rule oneAndRequired
	switch p.Type {
	case TypeRole:
		for _, entry := range p.Roles {
			rule.add(verdictOf(slices.Contains(given.roles, entry.Role)), entry.Required)
		}
	case TypeGroup:
		for _, entry := range p.Groups {
			rule.add(verdictOf(slices.ContainsFunc(given.groups, entry.Matches)), false)
		}
	case TypeUser, TypeClient, TypeClientScope, TypeRegex:
		for i, t := range p.Traits() {
			rule.add(verdictOf(slices.Contains(given.traits, t)), p.Type == TypeClientScope && p.ClientScopes[i].Required)
		}
	default:
		return vote{}, false
	}
	return vote{verdict: rule.result()}, true
}
