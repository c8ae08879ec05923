package standin

import (
	"crypto/subtle"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/check/names"
)

// Table is a Realm with one resource server, whose grants are listed user by
// user. A pair is "resource#scope", or the bare name of a resource without scopes.
type Table struct {
	resourceServer string

	mu      sync.Mutex
	users   map[string]User
	defined map[names.Pair]bool
	grants  map[grant][]condition   // any one is enough; none are left once it is revoked
	shares  map[string][]names.Pair // by user
	owners  map[string]string       // by resource
	catalog *Catalog                // made from defined when first needed
}

type grant struct {
	user string
	pair names.Pair
}

// A condition is what a request must push, by the claim's name. An empty one always holds.
type condition map[string]string

// metBy reads only the first value of a claim, as a regex policy does.
func (c condition) metBy(pushed map[string][]string) bool {
	for name, want := range c {
		if values := pushed[name]; len(values) == 0 || values[0] != want {
			return false
		}
	}
	return true
}

// NewTable returns a Table with no users and no resources.
func NewTable(resourceServer string) *Table {
	return &Table{
		resourceServer: resourceServer,
		users:          map[string]User{},
		defined:        map[names.Pair]bool{},
		grants:         map[grant][]condition{},
		shares:         map[string][]names.Pair{},
		owners:         map[string]string{},
	}
}

// AddUser lets u log in: by Name and Password through any client, or as the
// client Name with the secret Password.
func (t *Table) AddUser(u User) {
	u.Roles, u.Claims = slices.Clone(u.Roles), maps.Clone(u.Claims)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.users[u.Name] = u
}

// RemoveRole takes a role out of the user's later logins, and reports whether AddUser has added that user.
func (t *Table) RemoveRole(user, role string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	u, added := t.users[user]
	if added {
		u.Roles = slices.DeleteFunc(slices.Clone(u.Roles), func(name string) bool { return name == role })
		t.users[user] = u
	}
	return added
}

// Define makes the pairs exist without granting them.
func (t *Table) Define(pairs ...string) error {
	return t.each(pairs, t.define)
}

// Grant defines the pairs and gives them to the user.
func (t *Table) Grant(user string, pairs ...string) error { return t.GrantIf(user, nil, pairs...) }

// GrantIf is Grant for the requests that push these claims.
func (t *Table) GrantIf(user string, pushed map[string]string, pairs ...string) error {
	return t.each(pairs, func(p names.Pair) {
		t.define(p)
		t.grants[grant{user, p}] = append(t.grants[grant{user, p}], maps.Clone(pushed))
	})
}

// Share gives the user a permission ticket for each pair. It defines nothing, because the pair may
// belong to the Realm that the table lies over.
func (t *Table) Share(user string, pairs ...string) error {
	return t.each(pairs, func(p names.Pair) { t.shares[user] = append(t.shares[user], p) })
}

// OnlyShares reports whether the user has each of the pairs by a ticket, and none by a grant.
func (t *Table) OnlyShares(user string, pairs ...string) bool {
	only := true
	err := t.each(pairs, func(p names.Pair) {
		only = only && slices.Contains(t.shares[user], p) && t.grants[grant{user, p}] == nil
	})
	return only && err == nil
}

func (t *Table) shared(resourceServer, user string) []names.Pair {
	if resourceServer != t.resourceServer {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.shares[user])
}

func (t *Table) allShares() []names.Pair {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Concat(slices.Collect(maps.Values(t.shares))...)
}

// Own makes the user the owner of the resources. Grants on them then act as scope permissions do.
func (t *Table) Own(user string, resources ...string) error {
	return t.each(resources, func(p names.Pair) { t.owners[p.Resource], t.catalog = user, nil })
}

// Revoke takes the pairs from the user, whether granted or shared. They stay defined.
func (t *Table) Revoke(user string, pairs ...string) error {
	return t.each(pairs, func(p names.Pair) {
		t.grants[grant{user, p}] = nil
		t.shares[user] = slices.DeleteFunc(t.shares[user], func(shared names.Pair) bool { return shared == p })
	})
}

func (t *Table) define(p names.Pair) {
	t.defined[p] = true
	t.catalog = nil
}

// each applies change to all of the pairs or, if one is ill-formed, to none.
func (t *Table) each(texts []string, change func(names.Pair)) error {
	pairs := make([]names.Pair, len(texts))
	for i, text := range texts {
		resource, scope, hasScope := strings.Cut(text, "#")
		if resource == "" || (hasScope && scope == "") || strings.ContainsAny(scope, "#,") {
			return fmt.Errorf("%q is not a pair: write resource#scope, with one scope", text)
		}
		pairs[i] = names.Pair{Resource: resource, Scope: scope}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range pairs {
		change(p)
	}
	return nil
}

// Login implements Realm.
func (t *Table) Login(c Credentials) (Identity, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.Username != "" {
		user := t.users[c.Username]
		if !SameSecret(user.Password, c.Password) {
			return Identity{}, ErrBadPassword
		}
		return user.Identity(c.ClientID), nil
	}
	client, known := t.users[c.ClientID]
	isServer := c.ClientID == t.resourceServer
	switch {
	case SameSecret(client.Password, c.ClientSecret):
	case isServer && SameSecret(ServiceSecret, c.ClientSecret):
		client = EventReader(serviceAccountPrefix+c.ClientID, "")
	case known, isServer:
		return Identity{}, ErrBadClientSecret
	default:
		return Identity{}, ErrUnknownClient
	}
	return client.identity(c.ClientID, serviceAccountPrefix+c.ClientID), nil
}

// SameSecret compares two passwords or secrets in constant time. An empty want matches nothing.
func SameSecret(want, got string) bool {
	return want != "" && subtle.ConstantTimeCompare([]byte(want), []byte(got)) == 1
}

// Catalog implements Realm.
func (t *Table) Catalog(resourceServer string) (Catalog, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if resourceServer != t.resourceServer {
		if _, known := t.users[resourceServer]; known {
			return Catalog{}, ErrNoAuthorization
		}
		return Catalog{}, ErrUnknownClient
	}
	if t.catalog == nil {
		t.catalog = catalogOf(t.defined, t.owners)
	}
	return *t.catalog, nil
}

func catalogOf(defined map[names.Pair]bool, owners map[string]string) *Catalog {
	byResource, all := map[string][]string{}, map[string]bool{}
	for p := range defined {
		scopes := byResource[p.Resource]
		if p.Scope != "" {
			scopes, all[p.Scope] = append(scopes, p.Scope), true
		}
		byResource[p.Resource] = scopes
	}
	c := &Catalog{Scopes: slices.Sorted(maps.Keys(all))}
	for _, name := range slices.Sorted(maps.Keys(byResource)) {
		slices.Sort(byResource[name])
		c.Resources = append(c.Resources, Resource{ID: ResourceID(name), Name: name, Scopes: byResource[name], Owner: owners[name]})
	}
	return c
}

// Decide implements Realm.
func (t *Table) Decide(_ string, caller Identity, asked []Resource) (held []Resource, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range asked {
		holds := func(scope string) bool {
			granted, _ := t.holds(caller, r.Name, scope)
			return granted
		}
		if r, ok := r.keep(holds); ok || (r.Owner != "" && t.holdsAny(caller, r.Name)) {
			held = append(held, r)
		}
	}
	return held, nil
}

// holds also reports whether the table says anything of the caller and the pair. The caller must hold t.mu.
func (t *Table) holds(caller Identity, resource, scope string) (granted, said bool) {
	conditions, said := t.grants[grant{caller.Name, names.Pair{Resource: resource, Scope: scope}}]
	return slices.ContainsFunc(conditions, func(c condition) bool { return c.metBy(caller.Pushed) }), said
}

func (t *Table) holdsAny(caller Identity, resource string) bool {
	for g := range t.grants {
		if granted, _ := t.holds(caller, resource, g.pair.Scope); granted {
			return true
		}
	}
	return false
}

// keep returns r with only the scopes for which holds is true, and reports whether anything is
// granted. For a resource without scopes, it calls holds with the empty scope.
func (r Resource) keep(holds func(scope string) bool) (Resource, bool) {
	if len(r.Scopes) == 0 {
		return r, holds("")
	}
	r.Scopes = slices.DeleteFunc(slices.Clone(r.Scopes), func(scope string) bool { return !holds(scope) })
	return r, len(r.Scopes) > 0
}
