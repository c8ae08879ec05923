package eval

import (
	"slices"
	"strings"
)

// An Assumption states all that a made-up user has, and is taken at its word: no role includes
// another, and no mapper runs. It lets a file without roles and groups be evaluated.
type Assumption struct {
	User, Client string // the user's name, and the token's client; "" for one that no policy names
	Roles        []Role
	Groups       []string // paths
	ClientScopes []string
	Matches      []Match // all other regex policies fail
}

// A Match says that a claim matches a pattern.
type Match struct{ Claim, Pattern string }

// Assume makes the subject of an Assumption. It is for Verdict and Decide, not for Explain.
func (m *Model) Assume(given Assumption) *Subject {
	user := MadeUpUser(nil, nil)
	if given.User != "" {
		user.Username = given.User
	}
	if client := m.Issuer.Client.ClientID; given.Client == "" && client != m.Server.ClientID {
		given.Client = client
	}
	return &Subject{Name: lowerName(user), User: user, assumed: &given}
}

// test evaluates a policy that looks at the subject. For any other, ok is false.
func (given *Assumption) test(p *Policy) (v vote, ok bool) {
	var rule oneAndRequired
	switch p.Type {
	case TypeRole:
		for _, entry := range p.Roles {
			rule.add(verdictOf(slices.Contains(given.Roles, entry.Role)), entry.Required)
		}
	case TypeClientScope:
		for _, entry := range p.ClientScopes {
			rule.add(verdictOf(slices.Contains(given.ClientScopes, entry.Name)), entry.Required)
		}
	case TypeGroup:
		for _, entry := range p.Groups {
			rule.add(verdictOf(slices.ContainsFunc(given.Groups, entry.Matches)), false)
		}
	case TypeUser:
		for _, name := range p.Users {
			rule.add(verdictOf(given.User != "" && strings.EqualFold(name, given.User)), false)
		}
	case TypeClient:
		return sure(given.Client != "" && slices.Contains(p.Clients, given.Client)), true
	case TypeRegex:
		return sure(slices.Contains(given.Matches, Match{p.Claim, p.Pattern})), true
	default:
		return vote{}, false
	}
	return vote{verdict: rule.result()}, true
}
