package change

import (
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// spareObjects returns copies of current and wanted whose plan adds, changes and removes no object. Of the
// objects that no permission names, it keeps one for each type and set of scopes. That one keeps the scopes
// from being pruned, and the proof of safety for it holds for the others.
func spareObjects(current, wanted *export.Settings) (now, goal *export.Settings, err error) {
	named, listed := map[string]bool{}, map[key]bool{}
	for _, p := range slices.Concat(current.Policies, wanted.Policies) {
		for _, name := range p.Resources {
			named[name] = true
		}
	}
	now, goal = new(*current), new(*wanted)
	goal.Resources = slices.DeleteFunc(slices.Clone(wanted.Resources), func(r export.Resource) bool { return r.IsObject() })
	for i := range goal.Resources {
		listed[keyOf(&goal.Resources[i])] = true
	}
	now.Resources = nil
	kinds := map[string]bool{}
	for _, r := range current.Resources {
		kind := fmt.Sprintf("%q %q", r.Type, r.Scopes)
		switch {
		case !r.IsObject():
		case listed[keyOf(&r)]:
			return nil, nil, fmt.Errorf("resource %s is an object that a service created, and the file would change it: choose another name", eval.Quote(r.Name))
		case named[r.Name]:
			if slices.ContainsFunc(wanted.Resources, func(w export.Resource) bool { return keyOf(&w) == keyOf(&r) }) {
				goal.Resources = append(goal.Resources, r) // The file then says which permissions name it.
			}
		case kinds[kind]:
			continue
		default:
			kinds[kind] = true
		}
		now.Resources = append(now.Resources, r)
	}
	return now, goal, nil
}
