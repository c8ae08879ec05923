package routes

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// A slip is a mistake that does not keep a table from loading, but could have a request judged by a
// weaker row than its author meant. There are two: an unknown method, and a row without a method that
// hides a wider row which names one. Match lets no request profit from either. A real method
// that is probably not meant, such as UPDATE, is only warned of.

// The kinds of problem that only a route table has.
const (
	KindUnknownMethod   matrix.Kind = "unknown_method"
	KindRareMethod      matrix.Kind = "rare_method"
	KindHiddenRow       matrix.Kind = "hidden_row"
	KindNeverMatches    matrix.Kind = "never_matches"
	KindUnsentAttribute matrix.Kind = "unsent_attribute"
)

const maxWarnings = 20

// Warn logs the table's slips.
func (t *Table) Warn(log *slog.Logger) {
	for _, slip := range t.slips[:min(len(t.slips), maxWarnings)] {
		log.Warn("a route is in doubt", "route", slip.entry.place, "problem", slip.message)
	}
	if more := len(t.slips) - maxWarnings; more > 0 {
		log.Warn("more routes are in doubt; 'rbacctl routes lint' lists them", "count", more)
	}
}

type slip struct {
	entry   *entry
	kind    matrix.Kind
	message string
}

func (t *Table) findSlips(all []*entry) {
	for _, e := range all {
		switch {
		case e.unsure:
			t.slips = append(t.slips, slip{e, KindUnknownMethod, e.unknownMethod()})
		case usualFor[e.method] != "":
			t.slips = append(t.slips, slip{e, KindRareMethod, fmt.Sprintf(
				"%s is a real but rare HTTP method, and the row guards no other; did you mean %s?", e.method, usualFor[e.method])})
		case e.method == "":
			t.findHidden(e)
		}
	}
}

func (e *entry) unknownMethod() string {
	problem, refused := fmt.Sprintf("%.40q is not a known HTTP method; ", e.method), "requests for that method"
	switch {
	case e.method == notRPC:
		problem = `the gRPC guard cannot use this row; write "method: rpc".`
	case e.meant != nil:
		problem += "did you mean " + strings.Join(e.meant, " or ") + "?"
	default:
		problem += "write one such as GET, or leave the method out to mean any."
		refused = "the methods that no row names for this path"
	}
	if e.rule.public {
		return problem
	}
	return problem + " Until then, " + refused + " are refused where another row would judge them"
}

// findHidden notes the wider rows that name a method, and match all that a row without a method does.
// A router that goes by the method first sends the request to the wider row's handler. Rows that
// overlap only in part need no search, because findCrossing demands a row for their overlap.
func (t *Table) findHidden(e *entry) {
	var leaves []*leaf
	t.root.containing(&e.pattern, 0, &leaves)
	own, seen := leaves[0], map[string]bool{"": true}
	for _, l := range leaves[1:] {
		if len(l.byMethod) == 1 && l.byMethod[""] != nil {
			continue
		}
		e.wider = append(e.wider, l)
		for _, method := range slices.Sorted(maps.Keys(l.byMethod)) {
			hidden := l.byMethod[method][0]
			if !seen[method] && !hidden.unsure && own.naming(method) == nil && !e.rule.satisfies(hidden.rule) {
				t.slips = append(t.slips, slip{e, KindHiddenRow, e.hides(hidden)})
			}
			seen[method] = true
		}
	}
}

func (e *entry) hides(hidden *entry) string {
	outcome := "must pass the checks of both rows"
	if e.rule.public || hidden.rule.deny {
		outcome = "is refused"
	}
	return fmt.Sprintf("the row has no method and hides %s for %s, so such a request %s; name the methods that this row is for",
		hidden.place, hidden.method, outcome)
}

// containing collects the leaves that match every path of p, most specific first. The first is p's own.
func (n *node) containing(p *pattern, depth int, into *[]*leaf) {
	if n == nil {
		return
	}
	if depth == len(p.segments) {
		n.exact.appendTo(into)
		if p.slash {
			n.rest.appendTo(into)
		}
		return
	}
	s := p.segments[depth]
	if s.kind == literal {
		n.literals[s.folded].containing(p, depth+1, into)
	}
	if s.kind != rest {
		n.wildcard.containing(p, depth+1, into)
	}
	n.rest.appendTo(into)
}

func (l *leaf) appendTo(list *[]*leaf) {
	if l.byMethod != nil {
		*list = append(*list, l)
	}
}
