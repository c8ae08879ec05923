package grants

import "github.com/umaauthz/rbac/internal/realm/eval"

// A Holding is a role or, with Group set, the membership of a group.
type Holding struct {
	Role  eval.Role
	Group string // a path
}

// String is "realm role `name`", "client role `client/name`" or "group `/path`".
func (h Holding) String() string {
	if h.Group != "" {
		return "group `" + h.Group + "`"
	}
	return h.Role.Describe()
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

// holder evaluates a made-up user who has only these roles and groups. It ignores any that the
// realm does not have.
func holder(m *eval.Model, held ...Holding) *eval.Evaluation {
	var roles []eval.Role
	var groups []string
	for _, h := range held {
		if h.Group != "" {
			groups = append(groups, h.Group)
		} else if _, exists := m.Roles[h.Role]; exists {
			roles = append(roles, h.Role)
		}
	}
	return m.Evaluate(m.Simulate(eval.MadeUpUser(roles, groups), nil))
}
