package change

import (
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// accepts reports whether Keycloak takes the step now, with no side effect but those of effects.
// It makes a removal wait until nothing links to the thing, because Keycloak would otherwise
// delete the permissions that depend on it.
func (s *state) accepts(step Step, goal *state) bool {
	k := step.key()
	isMissing := func(link key) bool { return !s.has(link) || goal.things[link] != nil && s.things[link] == nil }
	switch {
	case step.Action != Remove:
		return !slices.ContainsFunc(linksOf(step.After), isMissing) &&
			(k.kind != Policy || s.isTree(step.After.(*export.Policy), keySet{}))
	case k.kind == Resource:
		return !slices.ContainsFunc(s.effects(step), func(effect Step) bool { return effect.Action == Remove && !s.accepts(effect, goal) })
	}
	return len(s.linkedBy[k]) == 0
}

// isTree reports whether no aggregate is reached twice from p, which Keycloak would take for a cycle.
func (s *state) isTree(p *export.Policy, seen keySet) bool {
	if p.Type != eval.TypeAggregate {
		return true
	}
	if seen[keyOf(p)] {
		return false
	}
	seen[keyOf(p)] = true
	return !slices.ContainsFunc(p.Policies, func(name string) bool {
		part := s.policy(key{kind: Policy, name: name})
		return name == p.Name || !s.isTree(part, seen)
	})
}

// effects lists what Keycloak does by itself to the permissions that name a resource. When the
// resource is removed, so is each permission that names no other. When the resource loses a scope,
// so does each permission, for its other resources too.
func (s *state) effects(step Step) (effects []Step) {
	lost := lostScopes(step)
	if step.Kind != Resource || step.Action != Remove && lost == nil || !s.isMeant(step.key()) {
		return nil
	}
	for _, k := range sortedKeys(s.linkedBy[step.key().link()]) {
		before := s.policy(k)
		after := *before
		after.Scopes = without(before.Scopes, lost...)
		switch {
		case step.Action == Remove && len(before.Resources) == 1:
			effects = append(effects, newStep(k, before, nil))
		case step.Action == Remove:
			after.Resources = without(before.Resources, step.Name)
			fallthrough
		case len(after.Scopes) != len(before.Scopes):
			effects = append(effects, newStep(k, before, &after))
		}
	}
	return effects
}

// without returns nil for an empty list, as the canonical form does.
func without(names []string, unwanted ...string) (rest []string) {
	for _, name := range names {
		if !slices.Contains(unwanted, name) {
			rest = append(rest, name)
		}
	}
	return rest
}

// do takes a step as Keycloak would, and returns it together with its effects.
func (s *state) do(step Step) []Step {
	done := append(s.effects(step), step)
	for _, step := range done {
		s.set(step.key(), step.After)
	}
	return done
}

func (s *state) undo(done []Step) {
	for _, step := range slices.Backward(done) {
		s.set(step.key(), step.Before)
	}
}
