package parity

import (
	"fmt"
	"slices"
)

// A RunnerPair compares two runners with each other. It does not affect whether the run passes,
// because wherever they differ, one of them also differs from Go, or does not confirm.
type RunnerPair struct {
	Runners     [2]string      `json:"runners"`
	Differences []Disagreement `json:"differences"`
}

// A Disagreement is the cases in which two runners answer differently, in the same way.
type Disagreement struct {
	Field string    `json:"field"`
	Got   [2]string `json:"got"`
	Cases []string  `json:"cases"`
}

// An answered case is what Between needs of a step.
type answered struct {
	allowed        bool
	reason, source *string
	requests       int
}

// Between compares the answers of every two runners that did not fail.
func (r *Report) Between() []RunnerPair {
	runners := slices.DeleteFunc(slices.Clone(r.Helpers[1:]), func(h *Helper) bool { return h.Failure != nil })
	pairs := []RunnerPair{}
	for i, a := range runners {
		for _, b := range runners[i+1:] {
			pairs = append(pairs, RunnerPair{[2]string{a.Name, b.Name}, r.disagreements(a, b)})
		}
	}
	return pairs
}

func (r *Report) disagreements(a, b *Helper) []Disagreement {
	found, index := []Disagreement{}, map[[3]string]int{}
	for _, id := range r.caseIDs {
		first, judgedA := a.answers[id]
		second, judgedB := b.answers[id]
		field, x, y := first.against(second)
		if x == y || !judgedA || !judgedB {
			continue
		}
		key := [3]string{field, x, y}
		if _, met := index[key]; !met {
			index[key], found = len(found), append(found, Disagreement{Field: field, Got: [2]string{x, y}})
		}
		found[index[key]].Cases = append(found[index[key]].Cases, id)
	}
	order := []string{"allowed", fieldReason, fieldSource, "requests"}
	slices.SortStableFunc(found, func(x, y Disagreement) int { return slices.Index(order, x.Field) - slices.Index(order, y.Field) })
	return found
}

// against returns the first field that both give and that differs, or else two equal values.
func (a answered) against(b answered) (field, x, y string) {
	switch {
	case a.allowed != b.allowed:
		return "allowed", spell(a.allowed, text(a.reason)), spell(b.allowed, text(b.reason))
	case a.reason != nil && b.reason != nil && *a.reason != *b.reason:
		return fieldReason, *a.reason, *b.reason
	case a.source != nil && b.source != nil && *a.source != *b.source:
		return fieldSource, *a.source, *b.source
	}
	return "requests", fmt.Sprint(a.requests), fmt.Sprint(b.requests)
}

func (v *verdict) answered() answered {
	clean := func(optional *string) *string {
		if optional == nil {
			return nil
		}
		return new(v.trial.clean(*optional))
	}
	return answered{v.got.Allowed, clean(v.got.Reason), clean(v.got.Source), v.countRequests(len(v.got.requests))}
}
