package change

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
)

// maxDeadEnds limits how often the search may take a write back.
const maxDeadEnds = 2000

// usualOrder adds before it removes, so that people seldom lose, for a moment, a pair that they keep.
var usualOrder = []Step{
	{Action: Add, Kind: Scope}, {Action: Update, Kind: Scope}, {Action: Add, Kind: Policy}, {Action: Add, Kind: Resource},
	{Action: Add, Kind: Permission}, {Action: Update, Kind: Policy}, {Action: Update, Kind: Permission},
	{Action: Update, Kind: Resource}, {Action: Update, Kind: Server},
	{Action: Remove, Kind: Resource}, {Action: Remove, Kind: Permission}, {Action: Remove, Kind: Policy}, {Action: Remove, Kind: Scope},
}

func byUsualOrder(a, b Step) int {
	rank := func(s Step) int { return slices.Index(usualOrder, Step{Action: s.Action, Kind: s.Kind}) }
	return cmp.Compare(rank(a), rank(b))
}

// A search goes round the things that differ, makes each write that is safe, and takes writes back
// when it gets stuck.
type search struct {
	ctx context.Context
	viewer
	prover    prover
	now, goal *state
	round     []key // all that differs, or has differed
	inRound   keySet
	writes    []Write

	deadEnds int
	stuckOn  keySet // the resources that leaked at the last dead end
	obstacle string // the first dead end, in words
}

func order(ctx context.Context, now, goal *state) ([]Write, error) {
	s := &search{ctx: ctx, viewer: viewer{map[string]func(string) bool{}}, prover: prover{}, now: now, goal: goal, inRound: keySet{}}
	steps := differences(now, goal)
	slices.SortStableFunc(steps, byUsualOrder)
	s.enlist(steps)
	if s.finish(0) {
		return s.writes, nil
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return nil, &UnsafeError{"no safe order of writes was found: " + s.obstacle +
		". Make the change in two steps: first apply a file that only takes access away, and then the one that gives the new access"}
}

func (s *search) enlist(steps []Step) {
	for _, step := range steps {
		if k := step.key(); !s.inRound[k] {
			s.inRound[k], s.round = true, append(s.round, k)
		}
	}
}

// finish reports whether it got from s.now to the goal. It starts at that place in the round.
func (s *search) finish(start int) bool {
	stuckOn, obstacle, left := keySet{}, "", false
	for i := 0; i < len(s.round); i++ {
		at := (start + i) % len(s.round)
		step, differs := difference(s.now, s.goal, s.round[at])
		if !differs {
			continue
		}
		if left = true; s.ctx.Err() != nil || s.deadEnds > maxDeadEnds {
			return false
		}
		try := s.try(step)
		if try.leak != nil {
			stuckOn[try.leaking] = true
			obstacle = cmp.Or(obstacle, fmt.Sprintf("if the next write were to %s, %s, which neither the old nor the new rules give them",
				step, try.leak.describe(try.leaking.name)))
		}
		if try.write == nil {
			continue
		}
		s.enlist(try.done)
		if s.writes = append(s.writes, try.write); s.finish(at + 1) {
			return true
		}
		s.now.undo(try.done)
		s.writes = s.writes[:len(s.writes)-1]
		if !slices.ContainsFunc(try.changed, func(k key) bool { return s.stuckOn[k] }) {
			return false // this write is not to blame, so another in its place would not help
		}
		maps.Copy(stuckOn, s.stuckOn)
	}
	if left {
		s.deadEnds++
		s.stuckOn, s.obstacle = stuckOn, cmp.Or(s.obstacle, obstacle, "Keycloak would refuse an aggregate policy that reaches another one twice")
	}
	return !left
}

// An attempt is a write that was made on s.now, or the reason why it was not.
type attempt struct {
	write   Write  // nil if it was not made
	done    []Step // with its effects
	changed []key  // the resources whose view it changed
	leak    *leak
	leaking key
}

// try makes a step, alone or with companions, if Keycloak takes it and it is safe.
func (s *search) try(step Step) attempt {
	if !s.now.accepts(step, s.goal) {
		return attempt{}
	}
	if step.Action == Update && len(s.now.effects(step)) > 0 {
		// The permissions get back, in the same write, the scope that Keycloak takes from them.
		if together := s.attempt(step, new(step.key())); together.write != nil {
			return together
		}
	}
	alone := s.attempt(step, nil)
	if alone.leak == nil || step.Action != Add {
		return alone
	}
	// A resource can be open without its permissions, and so can one with only some of them.
	if together := s.attempt(step, &alone.leaking); together.write != nil {
		return together
	}
	return alone
}

// attempt makes the step, together with the companions of a resource if one is given, and takes it all
// back if it leaks.
func (s *search) attempt(step Step, resource *key) (a attempt) {
	a.write, a.done = Write{step}, s.now.do(step)
	if resource != nil {
		for _, k := range s.companions(*resource, step) {
			if next, differs := difference(s.now, s.goal, k); differs && s.now.accepts(next, s.goal) {
				a.write, a.done = append(a.write, next), append(a.done, s.now.do(next)...)
			}
		}
	}
	affected := s.affected(s.now, a.done)
	after := make([]*view, len(affected))
	for i, k := range affected {
		after[i] = s.view(s.now, k)
	}
	s.now.undo(a.done)
	for i, k := range affected {
		before := s.view(s.now, k)
		if before.digest == after[i].digest {
			continue
		}
		a.changed = append(a.changed, k)
		if found := s.prover.leakOf(after[i], before, s.view(s.goal, k)); found != nil {
			return attempt{leak: found, leaking: k}
		}
	}
	for _, step := range a.done {
		s.now.set(step.key(), step.After)
	}
	return a
}

// companions lists, resources first, what may be written in one transaction with a step: a resource's
// new permissions, and the new resources that those name. An existing permission comes along only
// if the step is on a resource that it names. Other changes are never combined, because a check that
// runs during the commit could read the old form of one and the new form of another.
func (s *search) companions(resource key, step Step) []key {
	found := keySet{}
	var visit func(k key, withExisting bool)
	visit = func(k key, withExisting bool) {
		permissions := keySet{}
		maps.Copy(permissions, s.goal.linkedBy[k.link()])
		for wide := range s.goal.wide {
			if r := s.goal.resource(k); r != nil && s.now.things[wide] == nil && s.reaches(s.goal.policy(wide), r) {
				permissions[wide] = true
			}
		}
		for p := range permissions {
			if found[p] || s.now.things[p] != nil && !withExisting {
				continue
			}
			found[p] = true
			for _, name := range s.goal.policy(p).Resources {
				for next := range s.goal.named[key{kind: Resource, name: name}] {
					if s.now.things[next] == nil && !found[next] {
						found[next] = true
						visit(next, true)
					}
				}
			}
		}
	}
	visit(resource, step.key() == resource)
	return sortedKeys(found)
}
