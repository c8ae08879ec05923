package parity

import (
	"slices"
	"strings"
)

// Always is the Case of a difference that is the same in every audit event.
const Always = "*"

// foldConstants reports a field only once if it is wrong in the same way in every event, as when a
// helper uses its own service name. Reported for each case, it would bury the other differences.
func (h *Helper) foldConstants() {
	kind := func(d Difference) Difference {
		return Difference{Case: Always, Invariant: d.Invariant, Field: d.Field, Want: d.Want, Got: d.Got}
	}
	cases := map[Difference]int{}
	for _, d := range h.Differences {
		if d.Invariant == Audit && d.Field != "events" && d.Field != "schema" && d.Field != "allowed" {
			cases[kind(d)]++
		}
	}
	var constants []Difference
	h.Differences = slices.DeleteFunc(h.Differences, func(d Difference) bool {
		constant := h.wholeEvents > 1 && cases[kind(d)] == h.wholeEvents
		if constant && !slices.Contains(constants, kind(d)) {
			constants = append(constants, kind(d))
		}
		return constant
	})
	h.Differences = append(h.Differences, constants...)
}

// Constants lists the fields that differ in every audit event, and that are not known differences.
func (h *Helper) Constants() (fields []string) {
	for _, d := range h.Differences {
		if d.Case == Always && d.Known == "" {
			fields = append(fields, d.Field)
		}
	}
	return fields
}

// patterns lists the patterns that a draft may use for an id, the wider kinds first.
func patterns(id string) []string {
	all := []string{"*"}
	first := strings.IndexByte(id, '/')
	for i := range id {
		if id[i] != '/' {
			continue
		}
		if all = append(all, id[:i+1]+"*"); i > first {
			all = append(all, id[:first+1]+"*"+id[i:])
		}
	}
	return all
}

func countPatterns(ids []string) map[string]int {
	matches := map[string]int{}
	for _, id := range ids {
		for _, pattern := range patterns(id) {
			matches[pattern]++
		}
	}
	return matches
}

// shorten writes ids as patterns. It uses one only where every case of the run that matches it
// is among the ids, so a draft excuses no case that agrees today.
func shorten(ids []string, inRun map[string]int) (short []string) {
	listed, used := countPatterns(ids), map[string]bool{}
	for _, id := range ids {
		options := patterns(id)
		if slices.ContainsFunc(options, func(p string) bool { return used[p] }) {
			continue
		}
		if i := slices.IndexFunc(options, func(p string) bool { return listed[p] > 1 && listed[p] == inRun[p] }); i >= 0 {
			id = options[i]
		}
		used[id], short = true, append(short, id)
	}
	return short
}
