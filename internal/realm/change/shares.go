package change

import (
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/rules"
)

// usersOwn returns the resources that users own, may share or have shared, and the server's policies
// that user-managed permissions apply, directly or not.
func usersOwn(now *state, sharing *export.Sharing) keySet {
	own := keySet{}
	for k := range now.resources {
		own[k] = rules.BelongsToUsers(now.resource(k))
	}
	for _, shared := range sharing.Resources {
		if now.things[key{Resource, shared.Name, strings.ToLower(shared.Owner.Name)}] == nil {
			own[key{kind: Resource, name: shared.Name}] = true // shares outlive ownerManagedAccess
		}
		for _, permission := range shared.Permissions {
			now.addParts(&permission.Policy, own)
		}
	}
	return own
}

// spareSharedPolicies refuses a change that could widen a user-managed permission on the way. The
// order of writes does not look into those permissions, and cannot move their links.
func spareSharedPolicies(usersOwn keySet, steps []Step) error {
	first := ""
	for _, step := range steps {
		if step.Kind != Policy || !usersOwn[step.key()] || step.Action != Update {
			continue
		}
		name := eval.Quote(step.Name)
		switch {
		case step.Before.(*export.Policy).Type != step.After.(*export.Policy).Type:
			return &UnsafeError{"a user-managed permission applies policy " + name + ", and would lose it if its type changed. Give the new policy another name"}
		case first != "":
			return &UnsafeError{"user-managed permissions apply the policies " + first + " and " + name + ". Change one of them at a time"}
		}
		first = name
	}
	return nil
}

// spareTickets refuses a change that would end users' shares. When a resource loses a scope, Keycloak
// 26 deletes every ticket for that scope, on all other resources too.
func spareTickets(now *state, sharing *export.Sharing, steps []Step) error {
	for _, step := range steps {
		for _, scope := range lostScopes(step) {
			if why := ticketsFor(scope, now, sharing); why != "" {
				return &UnsafeError{fmt.Sprintf(
					"resource %s would lose the scope %s. Keycloak then deletes all tickets for that scope, on every resource, and %s. "+
						"Keep the scope, and close it with a permission instead", eval.Quote(step.Name), eval.Quote(scope), why)}
			}
		}
	}
	return nil
}

// ticketsFor says where there is or may be a ticket for a scope, granted or not. It returns "" if there is none.
func ticketsFor(scope string, now *state, sharing *export.Sharing) string {
	for _, shared := range sharing.Resources {
		if slices.ContainsFunc(shared.Tickets, func(t export.Ticket) bool { return t.Scope == scope }) {
			return eval.Quote(shared.Name) + " has one"
		}
	}
	if sharing.TicketsRead {
		return ""
	}
	for _, k := range sortedKeys(now.linkedBy[key{kind: Scope, name: scope}]) {
		// Tickets outlive ownerManagedAccess.
		if r := now.resource(k); r != nil && (rules.BelongsToUsers(r) || slices.ContainsFunc(sharing.Resources, func(s export.SharedResource) bool { return s.Name == r.Name })) {
			return "users may have shared it on " + eval.Quote(r.Name) + " (only the resource server's own service account can read the tickets)"
		}
	}
	return ""
}

// lostScopes lists the scopes that a step takes from a resource that stays.
func lostScopes(step Step) (lost []string) {
	if step.Kind != Resource || step.Action != Update {
		return nil
	}
	for _, scope := range step.Before.(*export.Resource).Scopes {
		if !hasScope(step.After.(*export.Resource), scope.Name) {
			lost = append(lost, scope.Name)
		}
	}
	return lost
}
