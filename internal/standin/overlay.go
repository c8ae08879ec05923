package standin

import (
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
)

// Over returns a Realm that adds the table's users and pairs to those of base. The table's grants
// and revocations override the decisions of base.
func (t *Table) Over(base Realm) Realm { return overlay{t, base} }

type overlay struct {
	table *Table
	base  Realm
}

func (o overlay) Login(c Credentials) (Identity, error) {
	if id, err := o.table.Login(c); err == nil {
		return id, nil
	}
	return o.base.Login(c)
}

func (o overlay) Catalog(resourceServer string) (Catalog, error) {
	catalog, err := o.base.Catalog(resourceServer)
	if err != nil || resourceServer != o.table.resourceServer {
		return catalog, err
	}
	added, err := o.table.Catalog(resourceServer)
	catalog = Catalog{Resources: slices.Clone(catalog.Resources), Scopes: union(catalog.Scopes, added.Scopes)}
	for _, r := range added.Resources {
		if i := indexOf(catalog.Resources, r.Name); i >= 0 {
			r.ID = catalog.Resources[i].ID
		}
		catalog.Resources = merge(catalog.Resources, r)
	}
	return catalog, err
}

func indexOf(resources []Resource, name string) int {
	return slices.IndexFunc(resources, func(r Resource) bool { return r.Name == name })
}

func (o overlay) Decide(resourceServer string, caller Identity, asked []Resource) ([]Resource, error) {
	byBase, err := o.base.Decide(resourceServer, caller, asked)
	if err != nil || resourceServer != o.table.resourceServer {
		return byBase, err
	}
	o.table.mu.Lock()
	defer o.table.mu.Unlock()
	var held []Resource
	for _, r := range asked {
		i := indexOf(byBase, r.Name)
		r, ok := r.keep(func(scope string) bool {
			if granted, said := o.table.grants[grant{caller.Name, names.Pair{Resource: r.Name, Scope: scope}}]; said {
				return granted
			}
			return i >= 0 && (scope == "" || slices.Contains(byBase[i].Scopes, scope))
		})
		if ok {
			held = append(held, r)
		}
	}
	return held, nil
}
