package eval

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// A Role is a realm role or, if Client is set, a client role.
type Role struct{ Client, Name string }

// String is "name" or "client/name", as in a role policy.
func (r Role) String() string {
	if r.Client == "" {
		return r.Name
	}
	return r.Client + "/" + r.Name
}

// Describe is "realm role `name`" or "client role `client/name`".
func (r Role) Describe() string {
	if r.Client == "" {
		return "realm role " + Quote(r.Name)
	}
	return "client role " + Quote(r.String())
}

// A RoleSet is a set of roles.
type RoleSet map[Role]bool

// Sorted lists the set, realm roles first.
func (s RoleSet) Sorted() []Role {
	return slices.SortedFunc(maps.Keys(s), func(a, b Role) int {
		return cmp.Or(cmp.Compare(a.Client, b.Client), cmp.Compare(a.Name, b.Name))
	})
}

// A Group is a group of users.
type Group struct {
	Name, Path string
	Parent     *Group
	Roles      []Role // its own; members get those of its ancestors too
	Attributes export.Attributes
}

// A Directory holds the users, roles, groups and clients that a realm has once Keycloak has
// imported it, including the built-in ones.
type Directory struct {
	// Roles maps every role to those that it includes directly. It may hold cycles.
	Roles       map[Role][]Role
	DefaultRole Role
	Groups      []*Group // parents first

	file         *export.Realm
	names        []string
	users        map[string]*export.User // by name, in lower case
	usersByID    map[string]*export.User
	rolesByID    map[string]Role
	groups       map[string]*Group // by path
	groupsByID   map[string]*Group
	clients      map[string]*export.Client
	clientScopes map[string]*export.ClientScope
	mappedRoles  map[holder][]Role
	madeAccount  map[string]bool // by client id: the import creates its service account
	faults       []Problem
}

// A holder is the client or the client scope of a scope mapping.
type holder struct{ client, scope string }

func newDirectory(file *export.Realm) *Directory {
	d := &Directory{
		Roles: map[Role][]Role{}, file: file,
		users: make(map[string]*export.User, len(file.Users)), usersByID: make(map[string]*export.User, len(file.Users)),
		rolesByID: map[string]Role{}, groups: map[string]*Group{}, groupsByID: map[string]*Group{},
		clients: map[string]*export.Client{}, clientScopes: map[string]*export.ClientScope{},
		mappedRoles: map[holder][]Role{}, madeAccount: map[string]bool{},
	}
	for i := range file.Clients {
		d.clients[file.Clients[i].ClientID] = &file.Clients[i]
	}
	d.addBuiltIns()
	d.addRoles()
	d.addScopeMappings("", file.ScopeMappings)
	for _, client := range slices.Sorted(maps.Keys(file.ClientScopeMappings)) {
		d.addScopeMappings(client, file.ClientScopeMappings[client])
	}
	d.addGroups(nil, file.Groups)
	for i := range file.Users {
		d.addUser(&file.Users[i])
	}
	d.addServiceAccounts()
	return d
}

func (d *Directory) missing(who, what, name string) {
	d.faults = append(d.faults, Problem{Kind: MissingReference, Missing: name, Text: missingText(who, what, name)})
}

func missingText(who, what, name string) string {
	return fmt.Sprintf("%s names the %s %s, which does not exist: define it, or remove the reference", who, what, Quote(name))
}

func (d *Directory) hasRole(role Role) bool {
	_, ok := d.Roles[role]
	return ok
}

// define adds a role if it is new, and lets it include others.
func (d *Directory) define(role Role, includes ...Role) {
	d.Roles[role] = append(d.Roles[role], includes...)
}

// defineGranted defines the roles given to a user, group or scope mapping. An import creates such
// roles if they do not exist.
func (d *Directory) defineGranted(who string, roles []Role) {
	for _, role := range roles {
		if role.Client != "" && d.clients[role.Client] == nil {
			d.missing(who, "client", role.Client)
		}
		if !d.hasRole(role) {
			d.define(role)
		}
	}
}

func (d *Directory) addRoles() {
	if d.file.Roles == nil {
		return
	}
	each := func(do func(Role, export.Role)) {
		for _, def := range d.file.Roles.Realm {
			do(Role{Name: def.Name}, def)
		}
		for _, client := range slices.Sorted(maps.Keys(d.file.Roles.Client)) {
			for _, def := range d.file.Roles.Client[client] {
				do(Role{client, def.Name}, def)
			}
		}
	}
	each(func(role Role, def export.Role) {
		if def.Name == "" {
			d.faults = append(d.faults, Problem{Kind: BadValue, Text: "a role has no name: give it one"})
		}
		d.define(role, roleList(def.Composites.Realm, def.Composites.Client)...)
		if def.ID != "" {
			d.rolesByID[def.ID] = role
		}
	})
	each(func(role Role, def export.Role) {
		for _, part := range roleList(def.Composites.Realm, def.Composites.Client) {
			if !d.hasRole(part) {
				d.missing(role.Describe(), "role", part.String())
			}
		}
	})
}

func roleList(realm []string, byClient map[string][]string) []Role {
	roles := slices.Grow([]Role(nil), len(realm))
	for _, name := range realm {
		roles = append(roles, Role{Name: strings.TrimSpace(name)})
	}
	if len(byClient) == 0 {
		return roles
	}
	for _, client := range slices.Sorted(maps.Keys(byClient)) {
		for _, name := range byClient[client] {
			roles = append(roles, Role{client, strings.TrimSpace(name)})
		}
	}
	return roles
}

func (d *Directory) addScopeMappings(owner string, mappings []export.ScopeMapping) {
	for _, mapping := range mappings {
		to := holder{client: mapping.Client}
		if mapping.Client == "" {
			to.scope = mapping.ClientScope
		}
		for _, name := range mapping.Roles {
			role := Role{owner, strings.TrimSpace(name)}
			d.defineGranted("a scope mapping", []Role{role})
			d.mappedRoles[to] = append(d.mappedRoles[to], role)
		}
	}
}

func (d *Directory) addGroups(parent *Group, defs []export.Group) {
	for _, def := range defs {
		group := &Group{
			Name: def.Name, Path: "/" + def.Name, Parent: parent,
			Roles: roleList(def.RealmRoles, def.ClientRoles), Attributes: def.Attributes,
		}
		if parent != nil {
			group.Path = parent.Path + group.Path
		}
		d.defineGranted("group "+Quote(group.Path), group.Roles)
		d.Groups = append(d.Groups, group)
		d.groups[group.Path] = group
		if def.ID != "" {
			d.groupsByID[def.ID] = group
		}
		d.addGroups(group, def.SubGroups)
	}
}

func (d *Directory) addUser(user *export.User) {
	name := strings.ToLower(user.Username)
	who := "user " + Quote(name)
	if name == "" || d.users[name] != nil {
		d.faults = append(d.faults, Problem{Kind: BadValue, Text: who + " has no name or is defined twice: give each user a name of its own"})
		return
	}
	d.names = append(d.names, name)
	d.users[name], d.usersByID[UserID(user)] = user, user
	d.defineGranted(who, DirectRoles(user))
	for _, path := range user.Groups {
		if d.Group(path) == nil && !d.file.Lacks.Roles {
			d.missing(who, "group", path)
		}
	}
}

// DirectRoles lists the roles given to the user itself.
func DirectRoles(user *export.User) []Role {
	if user.ClientRoles == nil {
		return roleList(user.RealmRoles, user.ApplicationRoles)
	}
	return roleList(user.RealmRoles, user.ClientRoles)
}

// Expand returns the roles with all that they include.
func (d *Directory) Expand(roles ...Role) RoleSet {
	set := make(RoleSet, len(roles))
	for todo := slices.Clone(roles); len(todo) > 0; {
		role := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		if !set[role] {
			set[role] = true
			todo = append(todo, d.Roles[role]...)
		}
	}
	return set
}

// Users lists the names of the file's users, in its order and in lower case as Keycloak keeps
// them, and then the service accounts that an import would create. The caller must not change the list.
func (d *Directory) Users() []string { return d.names }

// LookupUser finds a user by name, in any letter case, or returns nil.
func (d *Directory) LookupUser(name string) *export.User { return d.users[strings.ToLower(name)] }

// UserID returns the user's id. If the file gives none, it derives one from the user's name.
func UserID(user *export.User) string {
	if user.ID != "" {
		return user.ID
	}
	sum := sha256.Sum256([]byte(strings.ToLower(user.Username)))
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
}

// Group finds a group by its path, or returns nil.
func (d *Directory) Group(path string) *Group {
	if group := d.groups[path]; group != nil && !strings.HasSuffix(path, "/") {
		return group
	}
	return d.groups["/"+strings.TrimSuffix(strings.TrimPrefix(path, "/"), "/")]
}

// Client finds a client, built-in or not, by its client id, or returns nil.
func (d *Directory) Client(id string) *export.Client { return d.clients[id] }

// ClientScope finds a client scope, built-in or not, by name, or returns nil.
func (d *Directory) ClientScope(name string) *export.ClientScope { return d.clientScopes[name] }
