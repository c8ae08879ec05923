package eval

import "slices"

// Only returns a model whose one resource is r, which the resource server made or changed while it ran.
// The permissions for r's type and scopes apply to it. If r replaces one of the model's resources, pass that
// as old, and the permissions that name it apply too.
func (m *Model) Only(r Resource, old *Resource) *Model {
	only, index := *m, newPermissionIndex(m.Policies)
	index.byResource[&r] = index.byResource[old]
	only.Resources, only.resources = []*Resource{&r}, map[string][]*Resource{r.Name: {&r}}
	only.scopes = map[string]bool{}
	for _, scope := range slices.Concat(m.Scopes, r.Scopes) {
		only.scopes[scope] = true
	}
	only.makePlans(index)
	return &only
}
