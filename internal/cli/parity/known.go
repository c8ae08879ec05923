package parity

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Known is an entry of the file of known differences.
type Known struct {
	Runner    string
	Invariant Invariant
	Field     string
	Cases     []string // ids; a * in one stands for any text
	Reason    string
	Line      int
}

// Stale is a case that an entry excuses, but that does not differ.
type Stale struct {
	Line      int       `json:"line"`
	Runner    string    `json:"runner"`
	Invariant Invariant `json:"invariant"`
	Field     string    `json:"field"`
	Case      string    `json:"case"`
}

// LoadKnown reads a file of known differences.
func LoadKnown(path string) ([]Known, error) { return readFile(path, parseKnown) }

func parseKnown(text []byte) (entries []Known, err error) {
	root, err := open(text, "differences")
	if err != nil {
		return nil, err
	}
	var invariants []string
	for _, invariant := range Invariants() {
		invariants = append(invariants, string(invariant))
	}
	r := &reader{}
	for _, n := range r.items(root.Get("differences")) {
		if err := n.Only("runner", "invariant", "field", "cases", "reason"); err != nil {
			return nil, err
		}
		r.need(n, "invariant")
		entry := Known{
			Runner: r.need(n, "runner"), Invariant: Invariant(r.choice(n, "invariant", invariants...)), Field: r.need(n, "field"),
			Cases: r.texts(n.Get("cases")), Reason: strings.TrimSpace(r.need(n, "reason")), Line: n.Line,
		}
		switch {
		case len(entry.Cases) == 0:
			r.fail(n.Line, `an entry needs "cases", a list of ids`)
		case entry.Runner == Go:
			r.fail(n.Line, `%s cannot have known differences; change the case's "expect"`, Go)
		}
		entries = append(entries, entry)
	}
	return entries, r.err
}

// Excuse marks the differences that the entries cover, and adds the entries that cover none to
// r.Stale. It skips the entries of a runner that took no part, and never calls those of a failed
// runner stale.
func (r *Report) Excuse(entries []Known) {
	for _, h := range r.Helpers {
		type kind struct {
			invariant Invariant
			field     string
		}
		byKind := map[kind][]*Difference{}
		for i, d := range h.Differences {
			byKind[kind{d.Invariant, d.Field}] = append(byKind[kind{d.Invariant, d.Field}], &h.Differences[i])
		}
		for _, sorted := range byKind {
			slices.SortFunc(sorted, func(a, b *Difference) int { return strings.Compare(a.Case, b.Case) })
		}
		for _, entry := range entries {
			for _, pattern := range entry.Cases {
				if entry.Runner == h.Name && !excuse(byKind[kind{entry.Invariant, entry.Field}], pattern, entry.Reason) && h.Failure == nil {
					r.Stale = append(r.Stale, Stale{entry.Line, entry.Runner, entry.Invariant, entry.Field, pattern})
				}
			}
		}
	}
}

func excuse(sorted []*Difference, pattern, reason string) (used bool) {
	prefix, suffix, open := pattern, "", false
	if star := strings.LastIndexByte(pattern, '*'); star >= 0 {
		prefix, suffix, open = pattern[:star], pattern[star+1:], true
	}
	first, _ := slices.BinarySearchFunc(sorted, prefix, func(d *Difference, id string) int { return strings.Compare(d.Case, id) })
	for _, d := range sorted[first:] {
		if d.Case != pattern && (!open || !strings.HasPrefix(d.Case, prefix)) {
			break
		}
		if strings.HasSuffix(d.Case[len(prefix):], suffix) {
			d.Known, used = reason, true
		}
	}
	return used
}

// A Group is the cases in which one helper differs in the same way.
type Group struct {
	Difference // the first
	Cases      []string
}

// Groups sorts a helper's differences by invariant, and joins those that are alike. Keys and
// identities vary from case to case, so for them the field alone counts.
func (h *Helper) Groups() (groups []Group) {
	index := map[Difference]int{}
	for _, d := range h.Differences {
		key := Difference{Invariant: d.Invariant, Field: d.Field, Known: d.Known}
		if d.Invariant != Audit && d.Field != fieldCacheKey && d.Field != "permission" {
			key.Want, key.Got = d.Want, d.Got
		}
		if _, found := index[key]; !found {
			index[key], groups = len(groups), append(groups, Group{Difference: d})
		}
		groups[index[key]].Cases = append(groups[index[key]].Cases, d.Case)
	}
	slices.SortStableFunc(groups, func(a, b Group) int {
		return slices.Index(Invariants(), a.Invariant) - slices.Index(Invariants(), b.Invariant)
	})
	return groups
}

// Draft is a file of known differences that covers every runner's. It is refused until each
// new entry has been given a reason.
func (r *Report) Draft() []byte {
	var entries strings.Builder
	inRun := countPatterns(r.caseIDs)
	for _, h := range r.Helpers[1:] {
		for _, g := range h.Groups() {
			fmt.Fprintf(&entries, "\n  # want %s; got %s\n  - runner: %q\n    invariant: %s\n    field: %q\n    reason: %q\n    cases:\n",
				g.Want, g.Got, h.Name, g.Invariant, g.Field, g.Known)
			for _, id := range shorten(g.Cases, inRun) {
				entries.WriteString("      - " + strconv.Quote(id) + "\n")
			}
		}
	}
	if entries.Len() == 0 {
		entries.WriteString("  []\n")
	}
	return []byte("# Known differences, for rbacctl parity --known. Give each its reason.\nversion: 1\ndifferences:\n" + entries.String())
}
