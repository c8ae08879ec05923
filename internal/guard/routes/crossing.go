package routes

import (
	"fmt"
	"net/http"
	"strings"
)

// Two paths cross if each is more specific than the other in some segment, as /a/{x} and /{y}/b are.
// Routers differ in which one they pick for /a/b, so the two rows conflict unless a third row lists
// /a/b.
//
// Whether rows can cross depends only on their shapes: the kinds of their segments. Tables have
// few shapes, so the rows of each two are joined by hash, and not compared one by one.

const maxShapes = 1024

func (t *Table) findCrossing(all []*entry) error {
	var shapes [][]*entry
	index := map[string]int{}
	for _, e := range all {
		shape := make([]byte, len(e.segments))
		for i, s := range e.segments {
			shape[i] = byte(s.kind)
		}
		at, known := index[string(shape)]
		if !known {
			at, index[string(shape)] = len(shapes), len(shapes)
			shapes = append(shapes, nil)
		}
		shapes[at] = append(shapes[at], e)
	}
	if len(shapes) > maxShapes {
		return fmt.Errorf("the paths arrange their placeholders in %d ways, and the limit is %d", len(shapes), maxShapes)
	}
	for i, these := range shapes {
		for _, those := range shapes[:i] {
			if !cross(&these[0].pattern, &those[0].pattern) {
				continue
			}
			if err := t.join(those, these); err != nil {
				return err
			}
		}
	}
	return nil
}

// at lets a final {rest...} stand for every later segment.
func (p *pattern) at(i int) segment { return p.segments[min(i, len(p.segments)-1)] }

func cross(a, b *pattern) bool {
	if len(a.segments) > len(b.segments) {
		a, b = b, a
	}
	if len(a.segments) < len(b.segments) && !a.hasRest() {
		return false
	}
	var aWins, bWins bool
	for i, s := range b.segments {
		aWins = aWins || a.at(i).kind < s.kind
		bWins = bWins || a.at(i).kind > s.kind
	}
	return aWins && bWins
}

// sharedLiterals returns the segments of p at the positions where both paths have a literal. Two
// crossing paths give the same result exactly if some request matches both.
func sharedLiterals(p, other *pattern) string {
	var key strings.Builder
	for i, s := range p.segments {
		if s.kind == literal && other.at(i).kind == literal {
			key.WriteString(s.folded)
			key.WriteByte('/')
		}
	}
	return key.String()
}

func (t *Table) join(these, those []*entry) error {
	if len(these) > len(those) {
		these, those = those, these
	}
	buckets := map[string]bucket{}
	for _, e := range these {
		key := sharedLiterals(&e.pattern, &those[0].pattern)
		buckets[key] = buckets[key].with(e)
	}
	for _, e := range those {
		if rival := t.tie(e, buckets[sharedLiterals(&e.pattern, &these[0].pattern)]); rival != nil {
			return rowError{e.line, fmt.Errorf("%s and %s both match %.200s and guard it differently, and neither is more specific; add a row for that path",
				rival.place, e.place, overlap(&e.pattern, &rival.pattern))}
		}
	}
	return nil
}

// A bucket holds entries by method and rule, so that those that cannot tie are skipped together.
type bucket map[string]map[rule][]*entry

func (b bucket) with(e *entry) bucket {
	if b == nil {
		b = bucket{}
	}
	if b[e.method] == nil {
		b[e.method] = map[rule][]*entry{}
	}
	b[e.method][e.rule] = append(b[e.method][e.rule], e)
	return b
}

func (t *Table) tie(e *entry, others bucket) *entry {
	for method, byRule := range others {
		if covers(method, e.method) {
			method = e.method
		} else if !covers(e.method, method) {
			continue
		}
		for r, rivals := range byRule {
			if r == e.rule {
				continue
			}
			for _, rival := range rivals {
				if !t.lists(method, overlap(&e.pattern, &rival.pattern)) {
					return rival
				}
			}
		}
	}
	return nil
}

func covers(wide, narrow string) bool {
	return wide == narrow || wide == "" || wide == http.MethodGet && narrow == http.MethodHead
}

// overlap returns the pattern for the requests that match both a and b.
func overlap(a, b *pattern) *pattern {
	both := &pattern{segments: make([]segment, max(len(a.segments), len(b.segments)))}
	for i := range both.segments {
		if both.segments[i] = a.at(i); b.at(i).kind < a.at(i).kind {
			both.segments[i] = b.at(i)
		}
	}
	return both
}

func (p *pattern) String() string {
	var text strings.Builder
	for _, s := range p.segments {
		fmt.Fprintf(&text, [...]string{literal: "/%s", wildcard: "/{%s}", rest: "/{%s...}"}[s.kind], s.text)
	}
	return text.String()
}

func (t *Table) lists(method string, p *pattern) bool {
	n := &t.root
	for _, s := range p.segments {
		switch s.kind {
		case literal:
			n = n.literals[s.folded]
		case wildcard:
			n = n.wildcard
		}
		if n == nil {
			return false
		}
	}
	leaf := n.exact
	if p.hasRest() {
		leaf = n.rest
	}
	for listed := range leaf.byMethod {
		if covers(listed, method) {
			return true
		}
	}
	return false
}
