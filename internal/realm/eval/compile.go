package eval

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// MaxNesting is how deep aggregate policies may nest.
const MaxNesting = 2000

// ResourceServers lists the ids of the clients that Options.Client can name.
// Those that guard Keycloak's own admin console are left out.
func ResourceServers(file *export.Realm) []string {
	var ids []string
	for _, client := range file.Clients {
		if client.AuthorizationServicesEnabled && client.ClientID != "admin-permissions" && client.ClientID != adminClient {
			ids = append(ids, client.ClientID)
		}
	}
	return ids
}

// Compile resolves one resource server of a realm. It keeps file, which must not change afterwards.
func Compile(file *export.Realm, opts Options) (*Model, error) {
	m := &Model{Directory: newDirectory(file), File: file, now: opts.Now}
	if m.now == nil {
		m.now = func() time.Time { return time.Now().UTC() }
	}
	var err error
	if m.Server, err = ChooseServer(file, opts.Client); err != nil {
		return nil, err
	}
	m.Problems = m.faults
	c := compiler{Model: m, policies: map[string]*Policy{}, byName: map[string]*Resource{}, scopeIDs: map[string]string{}}
	c.refuseUnfilledNames()
	c.compile(cmp.Or(m.Server.AuthorizationSettings, &export.Settings{}), opts.SampleObjects)
	m.addLateRoles()
	if m.Issuer, err = m.NewIssuer(cmp.Or(opts.TokenClient, m.Server.ClientID), opts.OptionalScopes...); err != nil {
		return nil, err
	}
	if err := m.Err(); err != nil && !opts.Lenient {
		return nil, err
	}
	return m, nil
}

// ChooseServer finds a resource server by its client id, which may be empty where the realm has only one.
func ChooseServer(file *export.Realm, id string) (server *export.Client, err error) {
	ids := ResourceServers(file)
	switch {
	case file.Lacks.Clients: // Bare settings belong to whichever client the caller names.
		server = new(file.Clients[0])
		server.ClientID = cmp.Or(id, server.ClientID)
		return server, nil
	case len(ids) == 0:
		return nil, errors.New(`no client of the realm is a resource server: set "authorizationServicesEnabled": true on one`)
	case id == "" && len(ids) == 1:
		id = ids[0]
	case id == "":
		return nil, fmt.Errorf("the realm has several resource servers: choose the client, one of %s", quoteAll(ids))
	case !slices.Contains(ids, id):
		return nil, fmt.Errorf("the realm has no resource server %s: choose the client, one of %s", Quote(id), quoteAll(ids))
	}
	for i := range file.Clients {
		if file.Clients[i].ClientID == id {
			server = &file.Clients[i] // As in a Directory, the last client with the id counts.
		}
	}
	return server, nil
}

type compiler struct {
	*Model
	// Each of these maps has both names and ids as keys.
	policies map[string]*Policy
	byName   map[string]*Resource
	scopeIDs map[string]string
}

func (c *compiler) compile(settings *export.Settings, sampleObjects bool) {
	c.Mode = c.oneOf(nil, "policyEnforcementMode", settings.PolicyEnforcementMode, Enforcing, Permissive, Disabled)
	c.Strategy = c.oneOf(nil, "decisionStrategy", settings.DecisionStrategy, Unanimous, Affirmative)
	c.scopes, c.resources = map[string]bool{}, map[string][]*Resource{}
	for _, scope := range settings.Scopes {
		c.addScope(scope)
	}
	for _, resource := range settings.Resources {
		c.addResource(resource)
	}
	defs := c.declarePolicies(settings.Policies)
	for i, p := range c.Policies {
		c.compilePolicy(p, defs[i])
	}
	c.breakCycles()
	c.addSharing(c.Server.Sharing)
	if sampleObjects {
		c.addSamples()
	}
	c.makePlans(newPermissionIndex(c.Policies))
}

// oneOf returns value if it is one of the choices, and otherwise the first choice. A wrong value is
// reported as a fault of p or, if p is nil, of the resource server.
func (c *compiler) oneOf(p *Policy, key, value string, choices ...string) string {
	if slices.Contains(choices, value) {
		return value
	}
	if value != "" {
		c.fault(p, Problem{Kind: BadValue, Text: fmt.Sprintf("%s has the %s %s: use one of %s", p.Describe(), key, Quote(value), quoteAll(choices))})
	}
	return choices[0]
}

func (c *compiler) fault(p *Policy, problem Problem) {
	if p != nil {
		problem.Policy = p.Name
		if problem.Fatal() {
			p.Doubt = cmp.Or(p.Doubt, problem.Text)
		}
	}
	c.Problems = append(c.Problems, problem)
}

func (c *compiler) lacks(p *Policy, what, name string) {
	c.fault(p, Problem{Kind: MissingReference, Missing: name, Text: missingText(p.Describe(), what, name)})
}

func (c *compiler) drops(p *Policy, what, name string) {
	c.fault(p, Problem{Kind: DroppedReference, Missing: name, Text: fmt.Sprintf(
		"%s names the %s %s, which does not exist, so Keycloak drops it from the policy", p.Describe(), what, Quote(name))})
}

func (c *compiler) addScope(ref export.Ref) string {
	name := cmp.Or(ref.Name, c.scopeIDs[ref.ID])
	if name == "" {
		c.fault(nil, Problem{Kind: BadValue, Text: "an authorization scope has no name: give it one"})
		return ""
	}
	if !c.scopes[name] {
		c.scopes[name] = true
		c.Scopes = append(c.Scopes, name)
	}
	c.scopeIDs[name] = name
	if ref.ID != "" {
		c.scopeIDs[ref.ID] = name
	}
	return name
}

func (c *compiler) addResource(def export.Resource) {
	r := &Resource{Name: def.Name, Type: def.Type, OwnerManaged: bool(def.OwnerManagedAccess), Owner: c.OwnerOf(def.Owner)}
	r.Object = r.Owner == "" && def.IsObject()
	if r.Name == "" {
		c.fault(nil, Problem{Kind: BadValue, Text: "a resource has no name: give it one"})
		return
	}
	seen := map[string]bool{"": true}
	for _, ref := range def.Scopes {
		if name := c.addScope(ref); !seen[name] {
			seen[name] = true
			r.Scopes = append(r.Scopes, name)
		}
	}
	if earlier := c.resource(r.Name, r.Owner); earlier != nil {
		*earlier = *r // an import updates the one that it has already made
		return
	}
	c.Resources = append(c.Resources, r)
	c.resources[r.Name] = append(c.resources[r.Name], r)
	if r.Owner == "" || c.byName[r.Name] == nil {
		c.byName[r.Name] = r
	}
	if def.ID != "" {
		c.byName[def.ID] = r
	}
}

// OwnerOf returns the name of the user who owns a resource, or "" if the resource server does.
func (m *Model) OwnerOf(ref export.Ref) string {
	name := cmp.Or(ref.Name, ref.ID)
	if name == "" || cmp.Or(ref.ID, ref.Name) == m.Server.ID {
		return ""
	}
	if user := cmp.Or(m.findUser(ref.Name), m.findUser(ref.ID)); user != nil {
		return lowerName(user)
	}
	switch {
	case m.File.Exported && ref.ID != "" && m.Server.ID != "": // a user who was not read, whatever their name
	case name == m.Server.ClientID:
		return ""
	case ref.ID == "" && m.holdsEveryUser(): // an import leaves the resource to the server
		return ""
	}
	return strings.ToLower(name)
}

// holdsEveryUser is false for an export, because a server may keep users in a store such as LDAP.
func (m *Model) holdsEveryUser() bool { return !m.File.Exported && !m.File.Lacks.Users }

func (m *Model) resource(name, owner string) *Resource {
	for _, r := range m.resources[name] {
		if r.Owner == owner {
			return r
		}
	}
	return nil
}

// declarePolicies makes the policies known by name, since one may apply a later one.
// It returns their definitions, in the order of c.Policies.
func (c *compiler) declarePolicies(all []export.Policy) (defs []export.Policy) {
	for _, def := range all {
		p := c.policies[def.Name]
		if p != nil {
			c.fault(p, Problem{Kind: BadValue, Text: p.Describe() + " is defined twice, and Keycloak would merge the two: rename one"})
			continue
		}
		p = &Policy{Name: def.Name, Type: def.Type, Config: def.Config, index: len(defs)}
		c.Policies, defs = append(c.Policies, p), append(defs, def)
		c.policies[def.Name] = p
		if def.ID != "" {
			c.policies[def.ID] = p
		}
	}
	return defs
}

// breakCycles reports and removes the links that form a cycle or nest too deeply, so that every
// walk over the policies ends.
func (c *compiler) breakCycles() {
	const onPath = -1
	depth := make([]int, len(c.Policies)) // 0 until visited
	var path []string
	var visit func(p *Policy)
	visit = func(p *Policy) {
		depth[p.index], path = onPath, append(path, p.Name)
		deepest := 0
		p.Policies = slices.DeleteFunc(p.Policies, func(part *Policy) bool {
			if depth[part.index] == 0 && len(path) <= MaxNesting {
				visit(part)
			}
			switch below := depth[part.index]; {
			case below == onPath:
				c.fault(p, Problem{Kind: Cycle, Text: fmt.Sprintf("policies form a cycle, through %s and back to %s: remove one link",
					quoteAll(path[slices.Index(path, part.Name):]), Quote(part.Name))})
			case below == 0 || below > MaxNesting:
				c.fault(p, Problem{Kind: BadValue, Text: fmt.Sprintf("%s nests deeper than the limit of %d policies", p.Describe(), MaxNesting)})
			default:
				deepest = max(deepest, below)
				return false
			}
			return true
		})
		depth[p.index], path = deepest+1, path[:len(path)-1]
	}
	for _, p := range c.Policies {
		if depth[p.index] == 0 {
			visit(p)
		}
	}
}
