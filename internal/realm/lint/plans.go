package lint

import (
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// checkPlans looks at how permissions are collected for each pair, and how their votes combine.
func (l *linter) checkPlans() {
	if l.Mode == eval.Disabled {
		return
	}
	for _, p := range l.Policies {
		if p.IsPermission() && len(p.Policies) == 0 && p.Doubt == "" {
			l.add("permission-without-policies", Warning, p.Describe(), "it applies no policy, so it neither grants nor refuses", "give it a policy, or remove it")
		}
	}
	var closed, batched grouping[string, string]
	var wildcards grouping[*eval.Policy, string]
	seen := map[[2]string]bool{}
	for _, pair := range l.Pairs() {
		plan, voters := l.Plan(pair), l.voters(pair)
		switch {
		case plan == nil:
		case l.closedByOtherScope(pair):
			closed.add(pair.Resource, pair.Scope)
		case l.openByMode(pair) && len(l.Plan(names.Pair{Resource: pair.Resource}).Permissions) > 0:
			batched.add(pair.Resource, pair.Scope)
		}
		for _, c := range voters {
			if key := [2]string{c.Name, pair.Resource}; c.ByType && !c.ByName && c.ResourceType != plan.Resource.Type && !seen[key] {
				seen[key] = true
				wildcards.add(c.Policy, pair.Resource)
			}
		}
		l.watchVotes(pair, voters, seen)
	}
	for resource, scopes := range closed.all {
		l.add("permissive-other-scope", Warning, placeOfResource(resource),
			"despite PERMISSIVE nobody holds "+list(scopes)+", because a permission for another scope covers the resource", "add a permission for these scopes")
	}
	for resource, scopes := range batched.all {
		l.add("permissive-batch", Warning, placeOfResource(resource),
			"only PERMISSIVE allows "+list(scopes)+", so a batch or a listing that also asks for a scope with a permission denies what a single check allows",
			"add a permission that grants all these scopes")
	}
	for p, resources := range wildcards.all {
		l.add("type-wildcard", Warning, p.Describe(),
			fmt.Sprintf("it is for the type %s, but also votes on %s, because Keycloak reads _ and %% in a resource's type as wildcards", eval.Quote(p.ResourceType), list(resources)),
			"rename the resources' type without _ and %")
	}
}

func (l *linter) closedByOtherScope(pair names.Pair) bool {
	plan := l.Plan(pair)
	return l.Mode == eval.Permissive && plan != nil && !plan.Resource.OwnerManaged && len(l.voters(pair)) == 0 &&
		slices.ContainsFunc(plan.Permissions, func(c eval.Collected) bool { return c.Votes("") })
}

// watchVotes looks for a user who is affected by either exception to the resource server's
// strategy. A resource without scopes needs every permission to pass, and a permission that names a
// resource overrides one for its type.
func (l *linter) watchVotes(pair names.Pair, voters []eval.Collected, reported map[[2]string]bool) {
	if len(voters) < 2 {
		return
	}
	if pair.Scope == "" {
		if l.Strategy == eval.Affirmative {
			l.watchScopeless(pair, voters)
		}
		return
	}
	typed := slices.DeleteFunc(slices.Clone(voters), func(c eval.Collected) bool { return c.Type != eval.TypeResource || c.ByName })
	named := slices.ContainsFunc(voters, func(c eval.Collected) bool { return c.Type == eval.TypeResource && c.ByName })
	if l.Strategy != eval.Unanimous || !named || len(typed) == 0 {
		return
	}
	key := [2]string{"", pair.Resource}
	l.watch(func(v *visitor) bool {
		if failing := v.first(typed, eval.Deny); failing != nil && !reported[key] && v.evaluation.Verdict(pair) == eval.Allow {
			reported[key] = true
			l.add("type-permission-cancelled", Warning, placeOfResource(pair.Resource),
				fmt.Sprintf("%s gets %s although %s refuses: a passing permission that names the resource overrides one for its type", v.who, eval.Quote(pair.String()), failing.Describe()),
				"add its policies to the permission that names the resource, or make it a scope permission")
		}
		return reported[key]
	})
}

func (l *linter) watchScopeless(pair names.Pair, voters []eval.Collected) {
	l.watch(func(v *visitor) bool {
		passing, failing := v.first(voters, eval.Allow), v.first(voters, eval.Deny)
		if passing == nil || failing == nil {
			return false
		}
		l.add("scopeless-needs-all", Warning, placeOfResource(pair.Resource),
			fmt.Sprintf("it has no scopes, so despite AFFIRMATIVE every permission must pass: %s passes %s and is refused by %s", v.who, passing.Describe(), failing.Describe()),
			"give the resource a scope, or join its permissions into one that is AFFIRMATIVE")
		return true
	})
}
