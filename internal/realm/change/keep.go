package change

import (
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// merge adds to goal the things that stay although goal does not list them, and returns the removals
// that are thereby left out. The things in usersOwn stay even with prune.
func merge(now, goal *state, usersOwn keySet, prune bool) (kept []Step) {
	spared := map[string]bool{} // the links that mean a resource of users which goal does not list
	for k := range now.resources {
		if goal.things[k] == nil && usersOwn[k] && now.isMeant(k) {
			spared[k.name] = true
		}
	}
	var keep func(thing any)
	keep = func(thing any) {
		goal.put(thing)
		for _, link := range linksOf(thing) {
			if !goal.has(link) && now.things[link] != nil {
				keep(withoutLeftovers(now.things[link], goal))
			}
		}
	}
	var unlisted []key
	for _, k := range sortedKeys(now.things) {
		if goal.things[k] == nil {
			unlisted = append(unlisted, k)
		} else if p := now.policy(k); p != nil && !coversAll(goal.policy(k)) { // a name would narrow it
			goal.put(withResources(goal.policy(k), p.Resources, spared))
		}
	}
	for _, k := range unlisted {
		switch p := now.policy(k); {
		case p != nil && replaced(k.name, goal) != k.name:
		case !prune, usersOwn[k]:
			keep(withoutLeftovers(now.things[k], goal))
		case p != nil && slices.ContainsFunc(p.Resources, func(name string) bool { return spared[name] }):
			// It stays for users' resources alone, since the file no longer wants it for any other.
			narrow := *p
			narrow.Resources = nil
			keep(withoutLeftovers(withResources(&narrow, p.Resources, spared), goal))
		}
	}
	for _, k := range unlisted {
		if goal.things[k] != nil {
			kept = append(kept, newStep(k, now.things[k], nil))
		}
	}
	return kept
}

// checkKept refuses to keep a resource's own permissions while one that reaches it by type or scope
// goes. What is left of its rules would be neither the old ones nor the file's.
func checkKept(now, goal *state, kept []Step) error {
	v := viewer{map[string]func(string) bool{}}
	for _, step := range kept {
		if step.Kind != Resource {
			continue
		}
		r, naming := inherited(goal, step.key())
		for _, wide := range sortedKeys(now.wide) {
			if len(naming) > 0 && goal.things[wide] == nil && replaced(wide.name, goal) == wide.name && v.reaches(now.policy(wide), &r) {
				return &UnsafeError{fmt.Sprintf("resource %s stays because it belongs to users, and so do the permissions that name it. "+
					"Removing the permission %s, which covers it too, could open it. List the resource in the file, with the permissions that it should have",
					eval.Quote(step.Name), eval.Quote(wide.name))}
			}
		}
	}
	return nil
}

// withResources returns p with those of the names added that are spared.
func withResources(p *export.Policy, names []string, spared map[string]bool) *export.Policy {
	for _, name := range names {
		if spared[name] && p.IsPermission() && !slices.Contains(p.Resources, name) {
			wider := *p
			wider.Resources = append(slices.Clone(p.Resources), name)
			slices.Sort(wider.Resources)
			p = &wider
		}
	}
	return p
}

// Keycloak cannot change a policy's type. So the old policy gets this suffix, the new one is added,
// the links move to it, and the old one is removed. A later run knows a leftover by the suffix.
const replacing = " (rbacctl is replacing this)"

// replaced returns the name of the policy that takes this one's place, or else name itself.
func replaced(name string, goal *state) string {
	base := name
	for strings.HasSuffix(base, replacing) {
		base = strings.TrimSuffix(base, replacing)
	}
	if goal.has(key{kind: Policy, name: base}) && !goal.has(key{kind: Policy, name: name}) {
		return base
	}
	return name
}

// withoutLeftovers returns the thing with its links to leftovers moved to the policies that replace them.
func withoutLeftovers(thing any, goal *state) any {
	if p, ok := thing.(*export.Policy); ok && len(p.Policies) > 0 {
		return relink(p, func(name string) string { return replaced(name, goal) })
	}
	return thing
}

func relink(p *export.Policy, rename func(string) string) *export.Policy {
	moved := *p
	moved.Policies = nil
	for _, name := range p.Policies {
		moved.Policies = append(moved.Policies, rename(name))
	}
	slices.Sort(moved.Policies)
	moved.Policies = slices.Compact(moved.Policies)
	return &moved
}

// setAside renames, in now, each policy whose type changes. A new name changes no decision.
func setAside(now, goal *state) (writes []Write) {
	for _, k := range sortedKeys(now.things) {
		old, wanted := now.policy(k), goal.policy(k)
		if old == nil || wanted == nil || old.Type == wanted.Type {
			continue
		}
		aside := *old
		for now.has(keyOf(&aside)) {
			aside.Name += replacing
		}
		now.rename(old, &aside)
		writes = append(writes, Write{newStep(k, old, &aside)})
	}
	return writes
}

func (s *state) rename(old, renamed *export.Policy) {
	for _, k := range sortedKeys(s.linkedBy[keyOf(old)]) {
		s.put(relink(s.policy(k), func(name string) string {
			if name == old.Name {
				return renamed.Name
			}
			return name
		}))
	}
	s.set(keyOf(old), nil)
	s.put(renamed)
}
