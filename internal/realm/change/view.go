package change

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/rules"
)

// A view is all of the rules that bear on one resource. It leaves out the names of the resource and
// its permissions, so that resources which are protected alike have the same digest and share a proof.
type view struct {
	settings export.Settings
	shared   bool // users own the resource, or may share it
	digest   [sha256.Size]byte
}

// The names of the resources in a view.
const (
	viewed = "this"
	other  = "other"
)

// A viewer finds the permissions that Keycloak could collect for a resource.
type viewer struct {
	matchers map[string]func(string) bool // by a resource's type
}

// reaches reports whether a permission could apply to a resource that it does not name.
func (v *viewer) reaches(p *export.Policy, r *export.Resource) bool {
	permissionType, typed := p.Config[export.ResourceTypeKey]
	if !typed {
		return isWide(p) && slices.ContainsFunc(p.Scopes, func(scope string) bool { return hasScope(r, scope) })
	}
	if v.matchers[r.Type] == nil {
		v.matchers[r.Type] = eval.TypeMatcher(r.Type)
	}
	return v.matchers[r.Type](permissionType)
}

// inherited returns the resource as Keycloak sees it, and the permissions that name it. One that a user
// owns also has the scopes and permissions of the server's resources of its type.
func inherited(s *state, k key) (export.Resource, keySet) {
	r, naming := *s.resource(k), keySet{}
	if s.isMeant(k) {
		maps.Copy(naming, s.linkedBy[k.link()])
	}
	if k.owner != "" && r.Type != "" {
		for _, parent := range sortedKeys(s.resources) {
			if parent.owner == "" && s.resource(parent).Type == r.Type {
				r.Scopes = slices.Concat(r.Scopes, s.resource(parent).Scopes)
				maps.Copy(naming, s.linkedBy[parent])
			}
		}
	}
	return r, naming
}

func (v *viewer) view(s *state, k key) *view {
	if s.resource(k) == nil {
		return &view{}
	}
	r, naming := inherited(s, k)
	permissions := maps.Clone(naming)
	for wide := range s.wide {
		if v.reaches(s.policy(wide), &r) {
			permissions[wide] = true
		}
	}
	settings := export.Settings{
		PolicyEnforcementMode: s.server().PolicyEnforcementMode, DecisionStrategy: s.server().DecisionStrategy,
		Resources: []export.Resource{{Name: viewed, Type: r.Type, OwnerManagedAccess: r.OwnerManagedAccess, Scopes: r.Scopes}, {Name: other}},
	}
	parts := keySet{}
	for i, k := range sortedKeys(permissions) {
		p := bare(s.policy(k))
		p.Name = fmt.Sprint("\x00", i)
		if naming[k] {
			p.Resources = []string{viewed}
		} else if len(s.policy(k).Resources) > 0 {
			p.Resources = []string{other}
		}
		p.Scopes = s.policy(k).Scopes
		for _, scope := range p.Scopes {
			settings.Scopes = append(settings.Scopes, export.Ref{Name: scope})
		}
		settings.Policies = append(settings.Policies, p)
		s.addParts(&p, parts)
	}
	for _, k := range sortedKeys(parts) {
		settings.Policies = append(settings.Policies, bare(s.policy(k)))
	}
	text, _ := json.Marshal([]any{settings, rules.BelongsToUsers(&r)}) // plain data always encodes
	return &view{settings: settings, shared: rules.BelongsToUsers(&r), digest: sha256.Sum256(text)}
}

// bare returns those fields of a policy that decide its vote.
func bare(p *export.Policy) export.Policy {
	return export.Policy{Name: p.Name, Type: p.Type, Logic: p.Logic, DecisionStrategy: p.DecisionStrategy, Config: p.Config, Policies: p.Policies}
}

func (s *state) addParts(p *export.Policy, parts keySet) {
	for _, name := range p.Policies {
		if k := (key{kind: Policy, name: name}); !parts[k] {
			parts[k] = true
			s.addParts(s.policy(k), parts)
		}
	}
}

// affected lists the resources whose view the steps may have changed. s is the state after them.
func (v *viewer) affected(s *state, steps []Step) []key {
	found, visited := keySet{}, keySet{}
	var visit func(p *export.Policy)
	visit = func(p *export.Policy) {
		for _, name := range p.Resources {
			maps.Copy(found, s.named[key{kind: Resource, name: name}])
		}
		if isWide(p) {
			for k := range s.resources {
				if v.reaches(p, s.resource(k)) {
					found[k] = true
				}
			}
		}
		for k := range s.linkedBy[keyOf(p)] {
			if !visited[k] {
				visited[k] = true
				visit(s.policy(k))
			}
		}
	}
	for _, step := range steps {
		switch step.Kind {
		case Server:
			maps.Copy(found, s.resources)
		case Resource:
			found[step.key()] = true
		}
		for _, thing := range []any{step.Before, step.After} {
			if p, ok := thing.(*export.Policy); ok {
				visit(p)
			}
		}
	}
	types := map[string]bool{}
	for k := range found {
		if r := s.resource(k); r != nil {
			types[r.Type] = true
		}
	}
	for _, step := range steps {
		if r, ok := step.Before.(*export.Resource); ok {
			types[r.Type] = true
		}
	}
	for k := range s.owned {
		if kind := s.resource(k).Type; kind != "" && types[kind] {
			found[k] = true
		}
	}
	return sortedKeys(found)
}
