package grants

import (
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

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

// holder evaluates a made-up user who has these and nothing else. What the realm lacks is left out.
func holder(m *eval.Model, held ...Holding) *eval.Evaluation {
	user := &export.User{Username: "(made-up user)", Enabled: true, ClientRoles: map[string][]string{}}
	for _, h := range held {
		switch _, exists := m.Roles[h.Role]; {
		case h.Group != "":
			user.Groups = append(user.Groups, h.Group)
		case !exists:
		case h.Role.Client == "":
			user.RealmRoles = append(user.RealmRoles, h.Role.Name)
		default:
			user.ClientRoles[h.Role.Client] = append(user.ClientRoles[h.Role.Client], h.Role.Name)
		}
	}
	return m.Evaluate(m.Simulate(user, nil))
}

// hasPeople reports whether the file holds a user that is no service account.
func hasPeople(m *eval.Model) bool {
	return slices.ContainsFunc(m.File.Users, func(u export.User) bool { return u.ServiceAccountClientID == "" })
}
