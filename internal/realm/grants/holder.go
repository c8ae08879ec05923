package grants

import (
	"cmp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A Holding is a role or, with Group set, the membership of a group. Where only the rules of a realm
// are known, it can also be a Trait.
type Holding struct {
	Role  eval.Role
	Group string // a path
	Trait eval.Trait
}

// String is "realm role `name`", "client role `client/name`", "group `/path`" or the trait's text.
func (h Holding) String() string {
	switch {
	case h.Trait != eval.Trait{}:
		return h.Trait.String()
	case h.Group != "":
		return "group `" + h.Group + "`"
	}
	return h.Role.Describe()
}

// Join lists holdings, with a word between them.
func Join(all []Holding, word string) string {
	texts := make([]string, len(all))
	for i, h := range all {
		texts[i] = h.String()
	}
	return strings.Join(texts, word)
}

// holdings lists all of a realm's roles and groups.
func holdings(m *eval.Model) (all []Holding) {
	roles := eval.RoleSet{}
	for role := range m.Roles {
		roles[role] = true
	}
	for _, role := range roles.Sorted() {
		all = append(all, Holding{Role: role})
	}
	for _, group := range m.Groups {
		all = append(all, Holding{Group: group.Path})
	}
	return all
}

// namedHoldings lists what a pair's policies name: roles, then groups, then traits.
func namedHoldings(m *eval.Model, pair names.Pair) (named []Holding) {
	for _, p := range leaves(m, pair) {
		for _, rule := range p.Roles {
			named = append(named, Holding{Role: rule.Role})
		}
		for _, rule := range p.Groups {
			named = append(named, Holding{Group: rule.Group.Path})
		}
		for _, trait := range p.Traits() {
			named = append(named, Holding{Trait: trait})
		}
	}
	slices.SortFunc(named, func(a, b Holding) int {
		return cmp.Or(cmp.Compare(a.Trait.Type, b.Trait.Type), cmp.Compare(a.Group, b.Group),
			cmp.Compare(a.Role.Client, b.Role.Client), cmp.Compare(a.String(), b.String()))
	})
	return slices.Compact(named)
}

// holder makes up a user who has only these holdings. Unless they are assumed, the user logs in to
// the realm, and lacks any role or group that the realm does not have.
func holder(m *eval.Model, assumed bool, held ...Holding) *eval.Subject {
	var roles []eval.Role
	var groups []string
	var traits []eval.Trait
	for _, h := range held {
		switch _, exists := m.Roles[h.Role]; {
		case h.Trait != eval.Trait{}:
			traits = append(traits, h.Trait)
		case h.Group != "":
			groups = append(groups, h.Group)
		case exists || assumed:
			roles = append(roles, h.Role)
		}
	}
	if assumed {
		return eval.Assume(roles, groups, traits)
	}
	return m.Simulate(eval.MadeUpUser(roles, groups), nil)
}
