package eval

import (
	"regexp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A Plan holds the permissions that Keycloak collects for a pair. It is the same for every user.
type Plan struct {
	Resource *Resource
	// Scopes are the scopes asked for. For a pair without a scope, they are all of the resource's.
	Scopes []string
	// Permissions holds all that were collected, including those that will not vote.
	Permissions []Collected
}

// Collected is a permission with the ways in which it was found.
type Collected struct {
	*Policy
	ByName bool // it names the resource
	ByType bool // the resource's type, read as an SQL LIKE pattern, matches its ResourceType
	// With neither, it is a scope permission for any resource.
}

// Votes reports whether the permission has a vote on a scope. Pass "" for a resource without
// scopes.
func (c Collected) Votes(scope string) bool {
	if len(c.Policies) == 0 && c.Doubt == "" && c.IsPermission() {
		return false
	}
	return scope == "" || c.Type != TypeScope && !c.UserManaged || slices.Contains(c.Scopes, scope)
}

// Plan returns the plan for a pair of the resource server's own resources, or nil if it has no such pair.
func (m *Model) Plan(pair names.Pair) *Plan { return m.plans[pair] }

// planOf is like Plan, for any owner's resource. r may be nil.
func (m *Model) planOf(r *Resource, scope string) *Plan {
	switch {
	case r == nil:
		return nil
	case r.Owner != "":
		return r.plans[scope]
	}
	return m.plans[names.Pair{Resource: r.Name, Scope: scope}]
}

// overrides reports whether c, if it passes, cancels the failing permissions for the resource's type.
// It need not be for the scope that is asked.
func (p *Plan) overrides(c Collected) bool {
	return c.ByName && c.Votes("") && (c.Type != TypeScope || p.Resource.Owner != "")
}

// permissionIndex finds permissions as Keycloak's three queries do.
type permissionIndex struct {
	byResource map[*Resource][]*Policy
	byScope    map[string][]*Policy
	typed      []*Policy
	byType     map[string][]*Policy // filled on demand
}

func newPermissionIndex(policies []*Policy) *permissionIndex {
	index := &permissionIndex{byResource: map[*Resource][]*Policy{}, byScope: map[string][]*Policy{}, byType: map[string][]*Policy{}}
	for _, p := range policies {
		index.add(p)
	}
	return index
}

func (m *Model) makePlans(index *permissionIndex) {
	m.plans, m.pairs = map[names.Pair]*Plan{}, nil
	listed := map[names.Pair]bool{}
	serverTypes := map[string]bool{}
	for _, r := range m.Resources {
		if r.Owner == "" && r.Type != "" {
			serverTypes[r.Type] = true
		}
	}
	for _, r := range m.Resources {
		if r.Owner != "" {
			r.inherits, r.plans = serverTypes[r.Type], map[string]*Plan{}
		}
		for i, scope := range append([]string{""}, r.Scopes...) {
			pair, asked := names.Pair{Resource: r.Name, Scope: scope}, r.Scopes
			if i > 0 {
				asked = r.Scopes[i-1 : i]
			}
			if r.Owner == "" {
				m.plans[pair] = index.collect(r, asked)
			} else if !r.inherits {
				r.plans[scope] = index.collect(r, asked)
			}
			if (i > 0 || len(r.Scopes) == 0) && !listed[pair] && (!r.Object || index.byResource[r] != nil) {
				listed[pair] = true
				m.pairs = append(m.pairs, pair)
			}
		}
	}
}

func (x *permissionIndex) add(p *Policy) {
	for _, r := range p.Resources {
		x.byResource[r] = append(x.byResource[r], p)
	}
	// Even an empty type keeps a scope permission from applying to every resource.
	if _, typed := p.Config[export.ResourceTypeKey]; typed {
		if len(p.Policies) > 0 || p.Doubt != "" {
			x.typed = append(x.typed, p)
		}
	} else if p.Type == TypeScope && len(p.Resources) == 0 {
		for _, scope := range p.Scopes {
			x.byScope[scope] = append(x.byScope[scope], p)
		}
	}
}

func (x *permissionIndex) ofType(resourceType string) []*Policy {
	found, ok := x.byType[resourceType]
	if !ok && resourceType != "" {
		matches := TypeMatcher(resourceType)
		for _, p := range x.typed {
			if matches(p.ResourceType) {
				found = append(found, p)
			}
		}
		x.byType[resourceType] = found
	}
	return found
}

func (x *permissionIndex) collect(r *Resource, scopes []string) *Plan {
	plan := &Plan{Resource: r, Scopes: scopes}
	at := map[*Policy]int{}
	add := func(p *Policy) *Collected {
		if _, ok := at[p]; !ok {
			at[p] = len(plan.Permissions)
			plan.Permissions = append(plan.Permissions, Collected{Policy: p})
		}
		return &plan.Permissions[at[p]]
	}
	for _, p := range slices.Concat(x.byResource[r], r.shared) {
		add(p).ByName = true
	}
	for _, p := range x.ofType(r.Type) {
		add(p).ByType = true
	}
	for _, scope := range scopes {
		for _, p := range x.byScope[scope] {
			add(p)
		}
	}
	return plan
}

// TypeMatcher returns the test of whether a permission for some type applies to a resource of this one.
func TypeMatcher(resourceType string) func(permissionType string) bool {
	if !strings.ContainsAny(resourceType, "_%") {
		return func(other string) bool { return other == resourceType && other != "" }
	}
	pattern := like(resourceType)
	return func(other string) bool { return pattern != nil && pattern.MatchString(other) }
}

// like compiles an SQL LIKE pattern. It returns nil for one that is not UTF-8.
func like(pattern string) *regexp.Regexp {
	wildcards := strings.NewReplacer("_", ".", "%", ".*")
	compiled, _ := regexp.Compile(`(?s)\A` + wildcards.Replace(regexp.QuoteMeta(pattern)) + `\z`)
	return compiled
}
