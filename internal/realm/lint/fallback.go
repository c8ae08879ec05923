package lint

import (
	"fmt"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

func (l *linter) checkFallback() {
	for _, resource := range slices.Sorted(maps.Keys(l.opts.Fallback)) {
		role, place := eval.Role{Name: l.opts.Fallback[resource].Role}, "fallback rule "+eval.Quote(resource)
		plan := l.Plan(names.Pair{Resource: resource})
		_, defined := l.Roles[role]
		if plan == nil {
			severity := Error
			if role.Name == "" {
				severity = Warning // deny_all opens nothing
			}
			l.add("fallback-unknown-resource", severity, place, "the resource server has no such resource", "correct the name, or remove the rule")
		}
		switch {
		case role.Name == "":
		case l.File.Lacks.Roles:
			l.skip("the role of %s, and whether the rule is wider than the realm's policy: the file has no roles", place)
		case !defined:
			l.add("fallback-unknown-role", Error, place, "the realm has no "+role.Describe()+", so the rule lets nobody in", "correct the name, or define the role")
		case plan != nil:
			l.checkWidth(place, plan.Resource, role)
		}
	}
}

// checkWidth reports a fallback rule that gives a role more than Keycloak does. A rule opens every
// scope of its resource, whereas the realm may deny some of them.
func (l *linter) checkWidth(place string, resource *eval.Resource, role eval.Role) {
	var unknown []names.Pair
	scopes := resource.Scopes
	if len(scopes) == 0 {
		scopes = []string{""}
	}
	wider := func(v *visitor) bool {
		var denied []names.Pair
		for _, scope := range scopes {
			switch pair := (names.Pair{Resource: resource.Name, Scope: scope}); v.evaluation.Verdict(pair) {
			case eval.Deny:
				denied = append(denied, pair)
			case eval.Unknown:
				if !v.real {
					unknown = append(unknown, pair)
				}
			}
		}
		if len(denied) > 0 {
			l.add("fallback-wider", Warning, place,
				fmt.Sprintf("in an outage it opens every scope to %s, but the realm denies %s to %s", role.Describe(), list(denied), v.who),
				"name a role that holds every scope, split the resource, or use deny_all")
		}
		return len(denied) > 0
	}
	if wider(l.visit(eval.MadeUpUser([]eval.Role{role}, nil), "a user with only that role")) {
		return
	}
	if len(unknown) > 0 {
		l.skip("whether %s is wider than the policy of %s: the file cannot tell", place, list(unknown))
	}
	l.watch(func(v *visitor) bool { return v.real && v.Held[role] && wider(v) })
}
