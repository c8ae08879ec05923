package eval

import (
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// TokenAlone returns a Subject of whom nothing is known but these verified claims. It suits any Model
// that was read from a server without its users. All that Keycloak would take from its database or
// its clock is Unknown for it.
func TokenAlone(verified claims.Set) *Subject {
	s := &Subject{Name: verified.String("preferred_username"), Claims: verified, alone: true}
	s.readRoles()
	return s
}

// spareVotes saves Answer from making a map for each request.
var spareVotes = sync.Pool{New: func() any { return map[*Policy]vote{} }}

// Answer decides for a TokenAlone, whose caller can ask Keycloak instead. It is not certain where a
// policy may throw, since Keycloak's 500 is no denial.
func (m *Model) Answer(s *Subject, pair names.Pair) (allowed, certain bool) {
	e := Evaluation{model: m, subject: s, refusal: m.refusal(s), votes: spareVotes.Get().(map[*Policy]vote)}
	defer spareVotes.Put(e.votes)
	defer clear(e.votes)
	v := e.decide(pair)
	certain = e.refusal == "" && v.throws == Deny && v.verdict != Unknown
	return certain && v.verdict == Allow, certain
}

// testUsersByToken is testUsers for a token alone. Keycloak goes by the id of the session's user, and
// searches the list as text.
func (e *Evaluation) testUsersByToken(p *Policy) vote {
	name, token := e.subject.Name, claims.Set(e.subject.Claims)
	switch sub := token.String("sub"); {
	case !token.NamesUser():
		return unsure("the token does not give its user's id")
	case !strings.Contains(p.Config["users"], sub):
		return sure(false)
	case !slices.Contains(p.absentUsers, sub):
		return unsure("the user's id is part of a listed one")
	case token.Session() == "" || token["client_id"] != nil || name == "" || strings.HasPrefix(name, "service-account-"):
		return unsure("the token may be a service account's, which a user policy never matches")
	}
	return sure(true)
}
