package eval

import "slices"

// Only returns a model whose one resource is r, which the resource server made or changed while it ran.
// The permissions for r's type and scopes apply to it. So do those that name was, which may be nil.
func (m *Model) Only(r Resource, was *Resource) *Model {
	only, index := *m, newPermissionIndex(m.Policies)
	index.byResource[&r] = index.byResource[was]
	only.Resources, only.resources = []*Resource{&r}, map[string][]*Resource{r.Name: {&r}}
	only.scopes = map[string]bool{}
	for _, scope := range slices.Concat(m.Scopes, r.Scopes) {
		only.scopes[scope] = true
	}
	only.makePlans(index)
	return &only
}
