package uris

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
)

// A Resource is one of a resource server's, with or without URIs.
type Resource struct {
	ID, Name     string
	URIs, Scopes []string
	UserOwned    bool
}

// A MethodScope says that a method needs a scope, on the resources that have that scope.
type MethodScope struct{ Method, Scope string }

// A row for GET also covers HEAD.
var commonMethods = []string{"GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}

// A target is a resource, with what a row asks of it.
type target struct {
	Resource
	scope    string            // for any method; it may be names.NoScope
	byMethod map[string]string // in place of scope

	kind    Kind // why no row may ask about the resource, if so
	refusal string
}

func newTargets(resources []Resource, given []MethodScope) []*target {
	given = slices.Clone(given)
	for _, method := range append([]string{"HEAD"}, commonMethods...) {
		given = append(given, MethodScope{method, method}, MethodScope{method, "method:" + method})
	}
	meanings := map[string]int{} // Keycloak reads a name as an id too, and adds the caller's own resource.
	for _, r := range resources {
		if meanings[r.Name]++; r.ID != r.Name {
			meanings[r.ID]++
		}
	}
	targets := make([]*target, len(resources))
	for i, r := range resources {
		t := &target{Resource: r}
		t.chooseScopes(given)
		switch err := t.checkNames(names.Keycloak); {
		case r.UserOwned:
			t.kind, t.refusal = KindOwner, "a user owns the resource, so others cannot ask about it by name"
		case meanings[r.Name] > 1:
			t.kind, t.refusal = KindName, "another resource has this name, or has it as its id, and a check could be answered for that one"
		case t.scope == "" && t.byMethod == nil:
			t.kind, t.refusal = KindScopes, fmt.Sprintf("the resource has the scopes %.200s, and the realm does not say which method needs which; "+
				"say so with --method-scope", strings.Join(slices.Sorted(slices.Values(r.Scopes)), ", "))
		case err != nil:
			t.kind, t.refusal = KindName, err.Error()
		case strings.ContainsAny(r.Name, "{}[]") || strings.ContainsAny(strings.Join(t.asked(), ""), "{}"):
			t.kind, t.refusal = KindName, "a row would read the brackets in the name of the resource or its scope as a placeholder"
		}
		targets[i] = t
	}
	return targets
}

func (t *target) chooseScopes(given []MethodScope) {
	for _, g := range given {
		if slices.Contains(t.Scopes, g.Scope) && t.byMethod[g.Method] == "" {
			if t.byMethod == nil {
				t.byMethod = map[string]string{}
			}
			t.byMethod[g.Method] = g.Scope
		}
	}
	switch {
	case len(t.Scopes) == 0:
		t.scope = names.NoScope
	case len(t.Scopes) == 1 && t.byMethod == nil:
		t.scope = t.Scopes[0]
	}
}

// asked returns the scopes of the resource that its rows ask for.
func (t *target) asked() []string {
	return slices.DeleteFunc(slices.Clone(t.Scopes), func(scope string) bool {
		return scope != t.scope && !slices.Contains(slices.Collect(maps.Values(t.byMethod)), scope)
	})
}

func (t *target) checkNames(rules names.Rules) error {
	for _, scope := range t.asked() {
		if err := rules.CheckScope(scope); err != nil {
			return err
		}
	}
	return rules.CheckResource(t.Name)
}
