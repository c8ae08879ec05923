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

func (o overlay) CheckClient(c Credentials) error {
	if _, err := o.table.Login(c); err == nil {
		return nil
	}
	return checkClient(o.base, c)
}

func (o overlay) IsPublic(clientID string) bool { return isPublic(o.base, clientID) }

func (o overlay) Catalog(resourceServer string) (Catalog, error) {
	catalog, err := o.base.Catalog(resourceServer)
	if err != nil || resourceServer != o.table.resourceServer {
		return catalog, err
	}
	added, err := o.table.Catalog(resourceServer)
	catalog = Catalog{Resources: slices.Clone(catalog.Resources), Scopes: union(catalog.Scopes, added.Scopes), Unlisted: catalog.Unlisted}
	for _, r := range added.Resources {
		same := func(old Resource) bool { return old.Name == r.Name && old.Owner == r.Owner }
		if i := slices.IndexFunc(catalog.Resources, same); i >= 0 {
			r.ID = catalog.Resources[i].ID
		}
		catalog.Resources = merge(catalog.Resources, r)
	}
	for _, pair := range o.table.allShares() {
		if r, found := catalog.Find(pair); found {
			catalog.Resources[indexOf(catalog.Resources, r.ID)].Shared = union(r.Shared, r.Scopes)
		}
	}
	return catalog, err
}

func (o overlay) shared(resourceServer, user string) []names.Pair {
	return o.table.shared(resourceServer, user)
}

func (o overlay) UserName(id string) (name string, found bool) {
	if users, ok := o.base.(directory); ok {
		return users.UserName(id)
	}
	return "", false
}

func (o overlay) UserID(name string) (id string, found bool) {
	if users, ok := o.base.(directory); ok {
		return users.UserID(name)
	}
	return "", false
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
		i, overridden := indexOf(byBase, r.ID), false
		r, ok := r.keep(func(scope string) bool {
			if granted, said := o.table.holds(caller, r.Name, scope); said {
				overridden = true
				return granted
			}
			return i >= 0 && (scope == "" || slices.Contains(byBase[i].Scopes, scope))
		})
		if ok || (i >= 0 && !overridden) { // The base may list a resource with none of its scopes.
			held = append(held, r)
		}
	}
	return held, nil
}
