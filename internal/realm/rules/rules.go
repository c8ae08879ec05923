// Package rules puts a resource server's authorization settings into a canonical form, in which
// two equal configurations are reflect.DeepEqual, whether they came from a server or from any kind
// of file. In that form:
//
//   - Everything is named, and nothing has an id. Inside a policy's Config, roles are "name" or
//     "client/name", groups are paths, and users are user names, as in Keycloak's own export. Only a
//     role or a group that shares its spelling with another keeps its id.
//   - Defaults are filled in, lists are sorted and hold no repeats, and what is empty is nil.
//   - Settings.Scopes includes the scopes that only a resource mentions.
//   - A policy's links are in Resources, Scopes and Policies, and never in Config.
//   - Resource.Owner is empty for the server's own resources, and otherwise has only a Name.
//   - The Config of a policy whose type is not built into Keycloak is left as it is.
package rules

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// Of returns the canonical settings of the realm's resource server. client may be empty where the
// realm has only one. A role, group, user, client or client scope that the realm does not define
// stays as it is written, for Resolve to look up.
func Of(realm *export.Realm, client string) (*export.Settings, error) {
	server, err := eval.ChooseServer(realm, client)
	if err != nil {
		return nil, err
	}
	n := &normalizer{directory: newDirectory(realm), server: server}
	return n.settings(cmp.Or(server.AuthorizationSettings, &export.Settings{}))
}

// Resolve returns the settings with their names spelt as in realm, which was read from a server.
// Its error lists every role, group, user, client and client scope that the realm lacks.
func Resolve(settings *export.Settings, realm *export.Realm, client string) (*export.Settings, error) {
	server, err := eval.ChooseServer(realm, client)
	if err != nil {
		return nil, err
	}
	n := &normalizer{directory: newDirectory(realm), server: server, strict: true}
	return n.settings(settings)
}

// With returns a copy of the realm in which the client has other settings, to be evaluated.
func With(realm *export.Realm, client string, settings *export.Settings) *export.Realm {
	other := *realm
	other.Clients = slices.Clone(realm.Clients)
	for i := range other.Clients {
		if other.Clients[i].ClientID == client {
			other.Clients[i].AuthorizationSettings = settings
		}
	}
	return &other
}

// BelongsToUsers reports whether a user owns the resource, or users may share it.
func BelongsToUsers(r *export.Resource) bool {
	return r.Owner.Name != "" || bool(r.OwnerManagedAccess)
}

// WithoutUsersResources leaves out objects and the resources that users own, which come and go while an
// application runs. It keeps those that a permission names.
func WithoutUsersResources(settings *export.Settings) *export.Settings {
	named := map[string]bool{}
	for _, p := range settings.Policies {
		for _, name := range p.Resources {
			named[name] = true
		}
	}
	for _, r := range settings.Resources {
		if r.Owner.Name == "" && !r.IsObject() {
			delete(named, r.Name) // the name means the server's own
		}
	}
	rest := *settings
	rest.Resources = orNil(slices.DeleteFunc(slices.Clone(settings.Resources), func(r export.Resource) bool {
		return (r.Owner.Name != "" || r.IsObject()) && !named[r.Name]
	}))
	return &rest
}

// A normalizer makes one Settings canonical, and collects what is wrong with it.
type normalizer struct {
	*directory
	server *export.Client
	strict bool // a name that the directory lacks is a fault
	faults []error

	scopes    map[string]export.Ref
	resources map[string]map[string]export.Resource // by name, then by owner
	// These have both names and ids as keys.
	scopeNames, policyNames map[string]string
	resourcesByID           map[string]export.Resource
}

func (n *normalizer) fault(format string, args ...any) {
	n.faults = append(n.faults, fmt.Errorf(format, args...))
}

func (n *normalizer) settings(in *export.Settings) (*export.Settings, error) {
	const who = "the resource server"
	out := &export.Settings{
		PolicyEnforcementMode:         n.oneOf(who, "policyEnforcementMode", in.PolicyEnforcementMode, eval.Enforcing, eval.Permissive, eval.Disabled),
		DecisionStrategy:              n.oneOf(who, "decisionStrategy", in.DecisionStrategy, eval.Unanimous, eval.Affirmative),
		AllowRemoteResourceManagement: new(export.Bool(in.AllowRemoteResourceManagement.Or(true))),
	}
	n.scopes, n.scopeNames, n.policyNames = map[string]export.Ref{}, map[string]string{}, map[string]string{}
	n.resources, n.resourcesByID = map[string]map[string]export.Resource{}, map[string]export.Resource{}
	for _, scope := range in.Scopes {
		n.addScope(scope, true)
	}
	for _, resource := range in.Resources {
		n.addResource(resource)
	}
	for _, p := range in.Policies {
		n.declarePolicy(p)
	}
	for _, p := range in.Policies {
		out.Policies = append(out.Policies, n.policy(p))
	}
	out.Scopes = slices.SortedFunc(maps.Values(n.scopes), func(a, b export.Ref) int { return cmp.Compare(a.Name, b.Name) })
	for _, byOwner := range n.resources {
		out.Resources = slices.AppendSeq(out.Resources, maps.Values(byOwner))
	}
	slices.SortFunc(out.Resources, func(a, b export.Resource) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Owner.Name, b.Owner.Name))
	})
	slices.SortFunc(out.Policies, func(a, b export.Policy) int { return cmp.Compare(a.Name, b.Name) })
	if err := errors.Join(n.faults...); err != nil {
		return nil, err
	}
	return out, nil
}

// oneOf returns value, or the first choice if value is empty.
func (n *normalizer) oneOf(who, key, value string, choices ...string) string {
	if value != "" && !slices.Contains(choices, value) {
		n.fault("%s has the %s %s: use one of %s", who, key, eval.Quote(value), strings.Join(choices, ", "))
	}
	return cmp.Or(value, choices[0])
}

// addScope returns the scope's name. As in an import, a resource's mention of a scope creates the
// scope, but does not change it.
func (n *normalizer) addScope(ref export.Ref, replace bool) string {
	name := cmp.Or(ref.Name, n.scopeNames[ref.ID])
	if name == "" {
		n.fault("an authorization scope has no name: give it one")
	}
	if _, exists := n.scopes[name]; replace || !exists {
		n.scopes[name] = export.Ref{Name: name, DisplayName: ref.DisplayName, IconURI: ref.IconURI}
	}
	n.scopeNames[name], n.scopeNames[cmp.Or(ref.ID, name)] = name, name
	return name
}

func (n *normalizer) addResource(in export.Resource) {
	if in.Name == "" {
		n.fault("a resource has no name: give it one")
	}
	out := export.Resource{
		Name: in.Name, Type: in.Type, DisplayName: in.DisplayName, IconURI: in.IconURI, URIs: set(in.URIs),
		Owner: export.Ref{Name: n.owner(in)}, OwnerManagedAccess: in.OwnerManagedAccess,
	}
	if out.URIs == nil && in.URI != "" {
		out.URIs = []string{in.URI}
	}
	var scopes []string
	for _, ref := range in.Scopes {
		scopes = append(scopes, n.addScope(ref, false))
	}
	for _, name := range set(scopes) {
		out.Scopes = append(out.Scopes, export.Ref{Name: name})
	}
	for key, values := range in.Attributes {
		if len(values) == 0 {
			continue
		}
		if out.Attributes == nil {
			out.Attributes = export.Attributes{}
		}
		out.Attributes[key] = slices.Sorted(slices.Values(values)) // Keycloak keeps no order
	}
	if n.resources[in.Name] == nil {
		n.resources[in.Name] = map[string]export.Resource{}
	}
	n.resources[in.Name][out.Owner.Name] = out // as in an import, the last definition counts
	if in.ID != "" {
		n.resourcesByID[in.ID] = out
	}
}

func (n *normalizer) owner(r export.Resource) string {
	if name, isUser := n.users.byID[r.Owner.ID]; isUser {
		return name
	}
	owner := cmp.Or(r.Owner.Name, r.Owner.ID)
	if owner == "" || owner == n.server.ClientID || owner == n.server.ID {
		return ""
	}
	name, _ := n.find("resource "+eval.Quote(r.Name), &n.users, owner)
	return name
}

func (n *normalizer) declarePolicy(p export.Policy) {
	switch {
	case p.Name == "":
		n.fault("a policy has no name: give it one")
	case p.Type == "":
		n.fault("%s has no type: give it one", describe(p))
	case n.policyNames[p.Name] == p.Name:
		n.fault("%s is defined twice, and Keycloak would merge the two: rename one", describe(p))
	}
	n.policyNames[p.Name], n.policyNames[cmp.Or(p.ID, p.Name)] = p.Name, p.Name
}

func describe(p export.Policy) string {
	if p.IsPermission() {
		return "permission " + eval.Quote(p.Name)
	}
	return "policy " + eval.Quote(p.Name)
}

func (n *normalizer) policy(in export.Policy) export.Policy {
	who := describe(in)
	out := export.Policy{
		Name: in.Name, Type: in.Type, Description: in.Description,
		Logic:            n.oneOf(who, "logic", in.Logic, "POSITIVE", "NEGATIVE"),
		DecisionStrategy: n.oneOf(who, "decisionStrategy", in.DecisionStrategy, eval.Unanimous, eval.Affirmative, eval.Consensus),
		Config:           n.config(in),
		Scopes:           n.links(in, "scope", "scopes", in.Scopes, func(text string) string { return n.scopeNames[text] }),
		Resources:        n.links(in, "resource", "resources", in.Resources, func(text string) string { return n.resourceName(who, text) }),
	}
	if !in.IsLeaf() {
		out.Policies = n.links(in, "policy", "applyPolicies", in.Policies, func(text string) string { return n.policyNames[text] })
	}
	return out
}

// links returns the names of what a policy links to. If given is nil, the links are in its config.
func (n *normalizer) links(p export.Policy, what, key string, given []string, nameOf func(string) string) (names []string) {
	if given == nil {
		given = list[string](n, p, key)
	}
	for _, text := range given {
		name := nameOf(text)
		if name == "" {
			n.fault("%s names the %s %s, which is not defined: define it, or remove the reference", describe(p), what, eval.Quote(text))
		}
		names = append(names, name)
	}
	return set(names)
}

// resourceName returns the name by which a permission links to a resource. A name means the
// server's own resource, or else the only one that has it.
func (n *normalizer) resourceName(who, text string) string {
	r, byID := n.resourcesByID[text]
	if !byID {
		r.Name = text
	}
	owners := n.resources[r.Name]
	if _, serverOwnsOne := owners[""]; len(owners) > 1 && (r.Owner.Name != "" || !serverOwnsOne) {
		n.fault("%s names a user's resource %s, and another resource has that name too: rename one", who, eval.Quote(r.Name))
	}
	if owners == nil {
		return ""
	}
	return r.Name
}

// list reads the JSON list that a policy's config holds as text.
func list[T any](n *normalizer, p export.Policy, key string) (values []T) {
	if text := p.Config[key]; text != "" && json.Unmarshal([]byte(text), &values) != nil {
		n.fault("%s has a config %q that is not the JSON list that Keycloak expects", describe(p), key)
		return nil
	}
	return values
}

// set returns the values in order and without repeats, or nil.
func set(values []string) []string { return slices.Compact(slices.Sorted(slices.Values(values))) }

func orNil[T any](values []T) []T {
	if len(values) == 0 {
		return nil
	}
	return values
}
