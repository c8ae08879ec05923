package admin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/Nerzal/gocloak/v13"
	"github.com/google/uuid"

	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// ids turns the names of a plan into Keycloak's ids. Keycloak takes names too, but it silently drops
// a role or group whose name has a slash, and does not find a user's resource by name.
type ids struct {
	scopes, policies, users map[string]string
	roles, groups           map[string]string
	resources               map[owned]string
	usersResources          map[string]string // by name alone; package rules refuses a link that is ambiguous
}

// owned is a resource's name and its owner's, which is empty for the resource server.
type owned struct{ name, owner string }

func ownedName(r *export.Resource) owned { return owned{r.Name, r.Owner.Name} }

func newIDs(realm *export.Realm, server *export.Client) *ids {
	x := &ids{
		scopes: map[string]string{}, policies: map[string]string{}, users: map[string]string{}, roles: map[string]string{},
		groups: map[string]string{}, resources: map[owned]string{}, usersResources: map[string]string{},
	}
	for _, user := range realm.Users {
		x.users[strings.ToLower(user.Username)] = user.ID
	}
	for _, role := range realm.Roles.Realm {
		x.roles[role.Name] = role.ID
	}
	for client, roles := range realm.Roles.Client {
		for _, role := range roles {
			x.roles[client+"/"+role.Name] = role.ID
		}
	}
	x.addGroups("", realm.Groups)
	settings := server.AuthorizationSettings
	for _, scope := range settings.Scopes {
		x.scopes[scope.Name] = scope.ID
	}
	for _, r := range settings.Resources {
		name := owned{r.Name, strings.ToLower(cmp.Or(r.Owner.Name, r.Owner.ID))}
		if r.Owner.ID == server.ID {
			name.owner = ""
		}
		x.addResource(name, r.ID)
	}
	for _, p := range settings.Policies {
		x.policies[p.Name] = p.ID
	}
	return x
}

func (x *ids) addResource(name owned, id string) {
	if x.resources[name] = id; name.owner != "" {
		x.usersResources[name.name] = id
	}
}

func (x *ids) addGroups(parent string, groups []export.Group) {
	for _, group := range groups {
		path := parent + "/" + group.Name
		x.groups[path] = group.ID
		x.addGroups(path, group.SubGroups)
	}
}

// newPolicy chooses an id, because an import does not tell the ones that it makes.
func (x *ids) newPolicy(name string) *string {
	x.policies[name] = uuid.NewString()
	return new(x.policies[name])
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func serverBody(s *export.Settings) gocloak.ResourceServerRepresentation {
	return gocloak.ResourceServerRepresentation{
		PolicyEnforcementMode:         new(gocloak.PolicyEnforcementMode(s.PolicyEnforcementMode)),
		DecisionStrategy:              new(gocloak.DecisionStrategy(s.DecisionStrategy)),
		AllowRemoteResourceManagement: new(s.AllowRemoteResourceManagement.Or(false)),
	}
}

// resourceBody chooses the id of a new resource, so that permissions in the same write can name it.
func (x *ids) resourceBody(action change.Action, r *export.Resource) gocloak.ResourceRepresentation {
	if action == change.Add {
		x.addResource(ownedName(r), uuid.NewString())
	}
	scopes, attributes := []gocloak.ScopeRepresentation{}, map[string][]string{}
	for _, scope := range r.Scopes {
		scopes = append(scopes, gocloak.ScopeRepresentation{Name: new(scope.Name)})
	}
	maps.Copy(attributes, r.Attributes)
	body := gocloak.ResourceRepresentation{
		ID: new(x.resources[ownedName(r)]), Name: &r.Name, DisplayName: optional(r.DisplayName), Type: optional(r.Type), IconURI: optional(r.IconURI),
		OwnerManagedAccess: new(bool(r.OwnerManagedAccess)), URIs: new(append([]string{}, r.URIs...)), Scopes: &scopes, Attributes: &attributes,
	}
	if owner := r.Owner.Name; owner != "" {
		body.Owner = &gocloak.ResourceOwnerRepresentation{ID: new(cmp.Or(x.users[owner], owner))}
	}
	return body
}

// policyBody gives every list even if it is empty, since Keycloak leaves an absent one as it was.
func (x *ids) policyBody(step change.Step, p *export.Policy) (gocloak.PolicyRepresentation, error) {
	config, err := x.config(p)
	scopes, policies, resources := []string{}, []string{}, []string{}
	for _, name := range p.Scopes {
		scopes = append(scopes, x.scopes[name])
	}
	for _, name := range p.Policies {
		policies = append(policies, x.policies[name])
	}
	body := gocloak.PolicyRepresentation{
		Name: &p.Name, Type: &p.Type, Description: optional(p.Description), Config: &config, Scopes: &scopes, Policies: &policies, Resources: &resources,
		Logic: new(gocloak.Logic(p.Logic)), DecisionStrategy: new(gocloak.DecisionStrategy(p.DecisionStrategy)),
	}
	if step.Action == change.Update {
		body.ID = new(x.policies[step.Name])
	}
	for _, name := range p.Resources {
		resources = append(resources, x.resource(name))
	}
	return body, err
}

// resource returns the id of the server's own resource of that name, or else of the user's.
func (x *ids) resource(name string) string {
	return cmp.Or(x.resources[owned{name: name}], x.usersResources[name])
}

// config returns a policy's config with the ids of its roles or groups.
func (x *ids) config(p *export.Policy) (map[string]string, error) {
	config := map[string]string{}
	maps.Copy(config, p.Config)
	list, field, known := "roles", "id", x.roles
	if p.Type == eval.TypeGroup {
		list, field, known = "groups", "path", x.groups
	} else if p.Type != eval.TypeRole {
		return config, nil
	}
	entries := []map[string]any{}
	if err := json.Unmarshal([]byte(cmp.Or(config[list], "[]")), &entries); err != nil {
		return nil, fmt.Errorf("the %s of policy %s are not a JSON list", list, eval.Quote(p.Name))
	}
	for _, entry := range entries {
		// An entry whose name is ambiguous has its id already.
		if name, _ := entry[field].(string); known[name] != "" && (field == "id" || entry["id"] == nil) {
			entry["id"] = known[name]
		}
	}
	text, err := json.Marshal(entries)
	config[list] = string(text)
	return config, err
}

// permissionBody reports whether gocloak's typed form can hold all of the policy.
func permissionBody(p gocloak.PolicyRepresentation) (_ gocloak.PermissionRepresentation, fits bool) {
	resourceType := optional((*p.Config)[export.ResourceTypeKey])
	fits = slices.Contains([]string{eval.TypeResource, eval.TypeScope}, *p.Type) &&
		(len(*p.Config) == 0 || len(*p.Config) == 1 && resourceType != nil)
	return gocloak.PermissionRepresentation{
		ID: p.ID, Name: p.Name, Type: p.Type, Description: p.Description, Logic: p.Logic, DecisionStrategy: p.DecisionStrategy,
		Resources: p.Resources, Scopes: p.Scopes, Policies: p.Policies, ResourceType: resourceType,
	}, fits
}
