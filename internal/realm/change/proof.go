package change

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// maxCases limits how many kinds of caller one proof may consider.
const maxCases = 200_000

// A leak is a caller who would hold a scope of a resource after a write, but neither before it nor at
// the end.
type leak struct {
	scope    string
	facts    []string // those that are true of the caller
	unproved bool     // none was found, but there were too many cases to rule one out
}

func (l *leak) describe(resource string) string {
	pair := eval.Quote(names.Pair{Resource: resource, Scope: l.scope}.String())
	switch {
	case l.unproved:
		return "the policies of " + pair + " are too many to prove that nobody gains it"
	case len(l.facts) == 0:
		return "someone with no role or group would hold " + pair
	}
	return "someone who " + strings.Join(l.facts, ", and ") + " would hold " + pair
}

// A prover looks for leaks, and remembers its results.
type prover map[[3][sha256.Size]byte]*leak

// leakOf returns nil if whoever holds a pair in next also holds it in now or in goal.
func (p prover) leakOf(next, now, goal *view) *leak {
	if next.digest == now.digest || next.digest == goal.digest || next.settings.Resources == nil {
		return nil
	}
	id := [3][sha256.Size]byte{next.digest, now.digest, goal.digest}
	found, known := p[id]
	if !known {
		found = findLeak(next, now, goal, false)
		if found == nil && (next.shared || now.shared || goal.shared) {
			found = findLeak(next, now, goal, true)
		}
		p[id] = found
	}
	return found
}

func findLeak(next, now, goal *view, withUsersPolicy bool) *leak {
	h := hunt{known: map[eval.Fact]bool{}}
	for i, v := range []*view{next, now, goal} {
		h.models[i] = v.compile(withUsersPolicy)
	}
	for _, pair := range h.models[0].Pairs() {
		if h.pair = pair; pair.Resource != viewed || !h.finds() {
			continue
		}
		found := &leak{scope: pair.Scope, unproved: h.cases > maxCases}
		for fact, holds := range h.known {
			if holds {
				found.facts = append(found.facts, string(fact))
			}
		}
		slices.Sort(found.facts)
		return found
	}
	return nil
}

// compile can add a permission that stands for those that users make. They are not part of the
// rules, but they vote, and so can decide a pair while no other permission applies.
func (v *view) compile(withUsersPolicy bool) *eval.Model {
	settings := v.settings
	if withUsersPolicy && settings.Resources != nil {
		settings.Policies = append(slices.Clone(settings.Policies),
			export.Policy{Name: "\x00guest", Type: eval.TypeGroup, Config: export.Config{"groups": `[{"path":"those whom its owner lets in"}]`}},
			export.Policy{Name: "\x00shared", Type: eval.TypeResource, Resources: []string{viewed}, Policies: []string{"\x00guest"}})
	}
	model, err := eval.Compile(export.FromSettings(&settings), eval.Options{Lenient: true})
	if err != nil {
		panic(fmt.Sprint("settings alone always compile when lenient: ", err))
	}
	return model
}

// A hunt tries all kinds of caller, one fact at a time, and gives up on a kind as soon as it is safe.
type hunt struct {
	models [3]*eval.Model // next, now and goal
	pair   names.Pair
	known  map[eval.Fact]bool
	cases  int
}

// finds reports whether some caller with the known facts is a leak. If so, it leaves that caller's
// facts in known.
func (h *hunt) finds() bool {
	if h.cases++; h.cases > maxCases {
		return true
	}
	var open []eval.Fact
	for i, safe := range []eval.Verdict{eval.Deny, eval.Allow, eval.Allow} {
		switch verdict, fact := h.models[i].Suppose(h.known, h.pair); verdict {
		case safe:
			return false
		case eval.Unknown:
			open = append(open, fact)
		}
	}
	if len(open) == 0 {
		return true
	}
	if _, asked := h.known[open[0]]; asked {
		return true // the evaluator cannot tell, whatever the facts
	}
	for _, holds := range []bool{false, true} {
		if h.known[open[0]] = holds; h.finds() {
			return true
		}
	}
	delete(h.known, open[0])
	return false
}
