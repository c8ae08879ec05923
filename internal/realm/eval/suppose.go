package eval

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A Fact is something that may be true of a caller, worded to follow "someone who", such as "has
// realm role `admin`". Equal facts mean the same in every model.
type Fact string

// Suppose decides a pair for a caller of whom only the given facts are known to be true or false.
// If that is not enough, the verdict is Unknown, and next is a fact on which it depends.
//
// It knows nothing of the realm's users, so what it shows holds for every token at any time.
func (m *Model) Suppose(known map[Fact]bool, pair names.Pair) (verdict Verdict, next Fact) {
	e := &Evaluation{model: m, subject: &Subject{Name: "(anyone)"}, votes: map[*Policy]vote{}}
	for _, p := range m.Policies {
		if v, isLeaf := supposition(known).test(p); isLeaf {
			e.settle(p, v)
		}
	}
	v := e.decide(pair)
	if v.verdict == Unknown {
		return v.final(), Fact(v.why)
	}
	return v.final(), Fact(v.fault)
}

type supposition map[Fact]bool

func (s supposition) fact(format string, args ...any) vote {
	fact := fmt.Sprintf(format, args...)
	if holds, known := s[Fact(fact)]; known {
		return sure(holds)
	}
	return unsure(fact)
}

// test is Evaluation.test on facts. It leaves out the policies that only combine others.
func (s supposition) test(p *Policy) (v vote, isLeaf bool) {
	var rule oneAndRequired
	add := func(has vote, required bool) {
		rule.add(has.verdict, required)
		v.absorb(has)
	}
	var throws vote
	switch kind := p.Type; {
	case p.combines():
		return v, false
	case p.Doubt != "" || !slices.Contains([]string{TypeRole, TypeGroup, TypeUser, TypeClient, TypeClientScope}, kind):
		add(s.fact("passes the %s", p.byContent()), false)
		if kind != TypeTime {
			throws = s.fact("makes the %s throw", p.byContent())
		}
	case kind == TypeRole:
		for _, entry := range p.Roles {
			add(s.fact("has %s %s", entry.Role.Describe(), map[bool]string{false: "in the token", true: "now"}[p.FetchRoles]), entry.Required)
		}
	case kind == TypeGroup:
		for _, entry := range p.Groups {
			source := cmp.Or(p.Claim, "Keycloak's records")
			add(s.fact("is in group %s by %s", Quote(entry.Group.Path), source), false)
			if entry.ExtendChildren {
				add(s.fact("is in a subgroup of %s by %s", Quote(entry.Group.Path), source), false)
			}
		}
	case kind == TypeUser:
		for _, name := range p.Users {
			add(s.fact("is user %s", Quote(name)), false)
		}
	case kind == TypeClient:
		for _, name := range p.Clients {
			add(s.fact("came through client %s", Quote(name)), false)
		}
	case len(p.ClientScopes) > 0:
		for _, entry := range p.ClientScopes {
			add(s.fact("has client scope %s", Quote(entry.Name)), entry.Required)
		}
		throws = s.fact("has no client scope at all")
	}
	v.verdict, v.throws, v.fault = rule.result(), throws.verdict, throws.why
	return v, true
}

// byContent describes a policy without its name, which can stand for another policy in another model.
func (p *Policy) byContent() string {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(p.Config)) {
		parts = append(parts, fmt.Sprintf("%s=%q", key, p.Config[key]))
	}
	for _, part := range p.Policies {
		parts = append(parts, Quote(part.Name))
	}
	return fmt.Sprintf("%s policy (%s)", p.Type, strings.Join(parts, ", "))
}
