package eval

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// An entry is an element of a role, group or client-scope policy's list.
type entry struct {
	ID, Path                 string
	Required, ExtendChildren export.Bool
}

func (c *compiler) compilePolicy(p *Policy, def export.Policy) {
	p.Negative = c.oneOf(p, "logic", def.Logic, "POSITIVE", "NEGATIVE") == "NEGATIVE"
	p.Strategy = c.oneOf(p, "decisionStrategy", def.DecisionStrategy, Unanimous, Affirmative, Consensus)
	if c.hasUnfilledRule(p) {
		return
	}
	c.link(p, def)
	switch p.Type {
	case TypeResource, TypeScope, TypeAggregate, TypeTime:
	case TypeRole:
		c.compileRoles(p)
	case TypeGroup:
		c.compileGroups(p)
	case TypeUser:
		c.compileUsers(p)
	case TypeClient:
		c.compileClients(p)
	case TypeClientScope:
		c.compileClientScopes(p)
	case TypeRegex:
		c.compileRegex(p)
	default:
		if p.Type == TypeScript || strings.HasPrefix(p.Type, "script-") {
			compileScript(p)
		} else {
			p.Doubt = fmt.Sprintf("%s has the type %s, which only the server can evaluate", p.Describe(), Quote(p.Type))
		}
	}
}

// list reads the JSON list that a policy's config holds as text.
func list[T any](c *compiler, p *Policy, key string) []T {
	var values []T
	if text := p.Config[key]; text != "" && json.Unmarshal([]byte(text), &values) != nil {
		c.fault(p, Problem{Kind: BadValue, Text: fmt.Sprintf("%s has a config %q that is not the JSON list that Keycloak expects", p.Describe(), key)})
		return nil
	}
	return values
}

// resolve looks up each name once, and reports those that do not exist.
func resolve[T comparable](c *compiler, p *Policy, what, key string, names []string, known map[string]T) []T {
	if names == nil {
		names = list[string](c, p, key)
	}
	var found []T
	seen := map[T]bool{}
	for _, name := range names {
		value, ok := known[name]
		if !ok {
			c.lacks(p, what, name)
		} else if !seen[value] {
			seen[value] = true
			found = append(found, value)
		}
	}
	return found
}

func (c *compiler) link(p *Policy, def export.Policy) {
	p.Policies = resolve(c, p, "policy", "applyPolicies", def.Policies, c.policies)
	p.Resources = resolve(c, p, "resource", "resources", def.Resources, c.byName)
	p.Scopes = resolve(c, p, "scope", "scopes", def.Scopes, c.scopeIDs)
	p.ResourceType = p.Config[export.ResourceTypeKey]
	for _, part := range p.Policies {
		if part.IsPermission() {
			p.Doubt = cmp.Or(p.Doubt, fmt.Sprintf("%s applies %s as if it were a policy", p.Describe(), part.Describe()))
		}
	}
}

func (c *compiler) compileRoles(p *Policy) {
	p.FetchRoles = strings.EqualFold(p.Config["fetchRoles"], "true")
	for _, e := range list[entry](c, p, "roles") {
		switch role := c.findRole(e.ID); {
		case c.hasRole(role) || c.File.Lacks.Roles: // an export names only roles that exist
			p.Roles = append(p.Roles, RoleRule{role, bool(e.Required)})
		case role.Client != "" && c.clients[role.Client] == nil:
			c.lacks(p, "client", role.Client)
		default:
			c.drops(p, "role", e.ID)
		}
	}
}

// findRole resolves "name", "client/name" or a role's id. The text is ambiguous, because an export
// does not escape a slash inside a role's name or a client's id.
func (c *compiler) findRole(text string) Role {
	if role, ok := c.rolesByID[text]; ok {
		return role
	}
	client, name, cut := strings.Cut(text, "/")
	switch {
	case cut && (c.hasRole(Role{client, name}) || c.clients[client] != nil && !c.File.Exported):
		return Role{client, name}
	case !cut || c.hasRole(Role{Name: text}):
		return Role{Name: text}
	}
	for _, other := range c.File.Clients {
		if rest, ok := strings.CutPrefix(text, other.ClientID+"/"); ok && c.File.Exported {
			return Role{other.ClientID, rest}
		}
	}
	return Role{client, name}
}

func (c *compiler) compileGroups(p *Policy) {
	p.Claim = p.Config["groupsClaim"]
	for _, e := range list[entry](c, p, "groups") {
		group := c.Group(e.Path)
		if e.ID != "" {
			group = c.groupsByID[e.ID] // Keycloak ignores the path if there is an id
		}
		if group == nil && c.File.Lacks.Roles {
			if e.Path == "" {
				p.Doubt = p.Describe() + " names a group by its id, and the file lacks groups"
				continue
			}
			group = &Group{Name: path.Base(e.Path), Path: e.Path}
		}
		if group == nil {
			c.drops(p, "group", cmp.Or(e.ID, e.Path))
			continue
		}
		if e.ID == "" && group.hasSlash() {
			if !c.File.Exported {
				c.fault(p, Problem{Kind: DroppedReference, Missing: e.Path, Text: fmt.Sprintf(
					"%s names the group %s by a path with a slash inside a name, so an import drops it: name it by its id", p.Describe(), Quote(e.Path))})
				continue
			}
			p.Doubt = p.Describe() + " names a group with a slash in its name, which an import drops and a running server keeps"
		}
		p.Groups = append(p.Groups, GroupRule{group, bool(e.ExtendChildren)})
	}
}

func (g *Group) hasSlash() bool {
	return g != nil && (strings.Contains(g.Name, "/") || g.Parent.hasSlash())
}

func (d *Directory) findUser(idOrName string) *export.User {
	return cmp.Or(d.usersByID[idOrName], d.LookupUser(idOrName))
}

func lowerName(user *export.User) string { return strings.ToLower(user.Username) }

func (c *compiler) compileUsers(p *Policy) {
	var ids []string
	for _, name := range list[string](c, p, "users") {
		switch user := c.findUser(name); {
		case user != nil:
			p.Users, ids = append(p.Users, lowerName(user)), append(ids, UserID(user))
		case c.File.Lacks.Users:
			p.Users = append(p.Users, name)
		case c.File.Exported: // deleted since, or kept in a store such as LDAP
			p.absentUsers = append(p.absentUsers, name)
			c.fault(p, Problem{Kind: DroppedReference, Missing: name, Text: fmt.Sprintf(
				"%s names the user %s, who was deleted or is kept outside Keycloak", p.Describe(), Quote(name))})
		default:
			c.lacks(p, "user", name)
		}
	}
	p.userIDs = `["` + strings.Join(ids, `","`) + `"]`
}

func (c *compiler) compileClients(p *Policy) {
	for _, name := range list[string](c, p, "clients") {
		if c.clients[name] == nil && !c.File.Lacks.Clients {
			i := slices.IndexFunc(c.File.Clients, func(client export.Client) bool { return client.ID == name })
			if i < 0 {
				c.lacks(p, "client", name)
				continue
			}
			name = c.File.Clients[i].ClientID
		}
		p.Clients = append(p.Clients, name)
	}
}

func (c *compiler) compileClientScopes(p *Policy) {
	for _, e := range list[entry](c, p, "clientScopes") {
		name := e.ID
		if c.clientScopes[name] == nil && !c.File.Lacks.Clients {
			i := slices.IndexFunc(c.File.ClientScopes, func(scope export.ClientScope) bool { return scope.ID == name })
			switch {
			case i < 0 && c.File.Exported:
				c.drops(p, "client scope", name)
				continue
			case i < 0:
				c.lacks(p, "client scope", name)
				continue
			}
			name = c.File.ClientScopes[i].Name
		}
		p.ClientScopes = append(p.ClientScopes, ScopeRule{name, bool(e.Required)})
	}
}

func (c *compiler) compileRegex(p *Policy) {
	p.Claim, p.Pattern = p.Config["targetClaim"], p.Config["pattern"]
	_, hasPattern := p.Config["pattern"]
	switch {
	case p.Claim == "" || !hasPattern:
		p.Doubt = p.Describe() + " lacks its targetClaim or its pattern"
	case p.Doubt == "" && strings.EqualFold(p.Config["targetContextAttributes"], "true"):
		p.ReadsAttribute, p.Doubt = true, p.Describe()+" reads the attribute "+Quote(p.Claim)+", which each request may push"
	}
	var err error
	if p.regex, err = compileJava(p.Pattern); err != nil {
		p.PatternDoubt = fmt.Sprintf("%s has a pattern that Go cannot run as Java does: %v", p.Describe(), err)
	}
}
