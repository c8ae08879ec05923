package rules

import (
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A directory knows the names and ids of all that a policy can name outside its resource server.
type directory struct {
	roles, groups, users, clients, clientScopes index
}

// An index holds one kind of thing.
type index struct {
	what  string
	byID  map[string]string
	count map[string]int // how many have each name
	// spell turns a name as people write it into the one that Keycloak keeps.
	spell func(string) string
	// complete means that a server listed them all, so that any other id is of something deleted.
	complete bool
}

func (x *index) add(id, name string) {
	if x.byID == nil {
		x.byID, x.count = map[string]string{}, map[string]int{}
	}
	if id != "" {
		x.byID[id] = name
	}
	x.count[name]++
}

func newDirectory(realm *export.Realm) *directory {
	same := func(name string) string { return name }
	asPath := func(path string) string { return "/" + strings.TrimSuffix(strings.TrimPrefix(path, "/"), "/") }
	d := &directory{
		roles:        index{what: "role", spell: same, complete: realm.Exported && !realm.Lacks.Roles},
		groups:       index{what: "group", spell: asPath, complete: realm.Exported && !realm.Lacks.Roles},
		users:        index{what: "user", spell: strings.ToLower, complete: realm.Exported && !realm.Lacks.Users},
		clients:      index{what: "client", spell: same, complete: realm.Exported},
		clientScopes: index{what: "client scope", spell: same, complete: realm.Exported},
	}
	if realm.Roles != nil {
		for _, role := range realm.Roles.Realm {
			d.roles.add(role.ID, role.Name)
		}
		for client, roles := range realm.Roles.Client {
			for _, role := range roles {
				d.roles.add(role.ID, client+"/"+role.Name)
			}
		}
	}
	d.addGroups("", realm.Groups)
	for _, user := range realm.Users {
		d.users.add(user.ID, strings.ToLower(user.Username))
	}
	for _, client := range realm.Clients {
		d.clients.add(client.ID, client.ClientID)
	}
	for _, scope := range realm.ClientScopes {
		d.clientScopes.add(scope.ID, scope.Name)
	}
	return d
}

func (d *directory) addGroups(parent string, groups []export.Group) {
	for _, group := range groups {
		path := parent + "/" + group.Name
		d.groups.add(group.ID, path)
		d.addGroups(path, group.SubGroups)
	}
}

// keycloakID matches the ids that Keycloak makes, also for the users of a store such as LDAP.
var keycloakID = lazy.Regexp(`^(f:.+:.+|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})$`)

// find returns the canonical spelling of a name or an id. keep is false for the id of something
// that was deleted, which Keycloak leaves in a policy and ignores.
func (n *normalizer) find(who string, x *index, text string) (name string, keep bool) {
	if name, ok := x.byID[text]; ok && x.count[name] > 1 {
		return text, true
	} else if ok {
		return name, true
	}
	name = x.spell(text)
	switch count := x.count[name]; {
	case count == 1:
	case n.strict && count == 0:
		n.fault("%s names the %s %s, which the realm lacks: create it first, or correct the name", who, x.what, eval.Quote(text))
	case n.strict:
		n.fault("%s names the %s %s, and the realm has %d that are spelt so: give its id instead", who, x.what, eval.Quote(text), count)
	case count == 0 && keycloakID().MatchString(text):
		return text, !x.complete
	}
	return name, true
}
