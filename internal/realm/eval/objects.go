package eval

import (
	"maps"
	"slices"
)

// There can be many thousands of objects, so Model.Pairs leaves out those that no permission names.

// Objects returns the resources that package objects made.
func (m *Model) Objects() []*Resource {
	return slices.DeleteFunc(slices.Clone(m.Resources), func(r *Resource) bool { return !r.Object })
}

// Object returns the object of that name, or nil.
func (m *Model) Object(name string) *Resource {
	if r := m.resource(name, ""); r != nil && r.Object {
		return r
	}
	return nil
}

// objectDoubt says why it is not known who holds an object, or returns "". Each of its tickets also makes
// a permission that fails for everyone else, so even an allow by the realm's permissions is in doubt.
func (m *Model) objectDoubt(r *Resource) string {
	switch {
	case !r.Object:
	case m.Server.Sharing == nil:
		return Quote(r.Name) + " is an object, and a file does not hold the tickets of its owner and guests: ask the running server"
	case m.Server.Sharing.Skipped[r.Name]:
		return Quote(r.Name) + " is an object, and its shares were not read"
	}
	return ""
}

// addSamples adds one resource for each type of object. It shows what the realm's permissions give to
// someone who is neither the owner nor a guest.
func (c *compiler) addSamples() {
	scopes := map[string][]string{} // by type
	for _, r := range c.Objects() {
		for _, scope := range r.Scopes {
			if !slices.Contains(scopes[r.Type], scope) {
				scopes[r.Type] = append(scopes[r.Type], scope)
			}
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(scopes)) {
		r := &Resource{Name: "(objects of type " + kind + ")", Type: kind, Scopes: slices.Sorted(slices.Values(scopes[kind])), OwnerManaged: true}
		if kind == "" {
			r.Name = "(objects without a type)"
		}
		nobody := &Policy{Name: "the owner", Type: TypeRole}
		r.shared = []*Policy{{
			Name: "the owner's tickets", Type: TypeUserManaged, UserManaged: true, Strategy: Unanimous,
			Resources: []*Resource{r}, Scopes: r.Scopes, Policies: []*Policy{nobody},
		}}
		c.Resources, c.resources[r.Name] = append(c.Resources, r), append(c.resources[r.Name], r)
	}
}
