package routes

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

type linter struct{ problems []matrix.Problem }

// Lint returns the number of rows in a routes file or an access matrix, and its problems as a route
// table, in the order of the lines. If realm is not nil, it also reports the pairs that the realm lacks.
func Lint(root *yamlfile.Node, setup Setup, realm matrix.Pairs) (count int, problems []matrix.Problem) {
	var l linter
	rows, errs := readRows(root)
	for _, err := range errs {
		l.fail(err)
	}
	if len(rows) == 0 && len(errs) == 0 {
		l.add(root.Line, matrix.KindSchema, `"routes" is empty, so every request would be refused`)
	}
	var sound []Row
	first := map[string]int{}
	for _, row := range rows {
		entries, err := row.entries("")
		if err == nil && row.isRPC() && !rpcPath().MatchString(row.Path) {
			// A matrix may list calls of other protocols, which no guard reads.
			l.add(row.Line, KindNeverMatches, errRPCPath.Error()).Warning = matrix.Is(root)
			continue
		}
		if err != nil {
			l.add(row.Line, matrix.KindSchema, err.Error())
			continue
		}
		sound = append(sound, row)
		l.pairs(&row, setup.Names, realm)
		if err := row.checkUnpushed(); err != nil && setup.DropsAttributes {
			// Only a warning, because lint often runs without the service's settings.
			l.add(row.Line, KindUnsentAttribute, err.Error()).Warning = true
		}
		l.repeats(entries, first)
	}
	l.table(sound)
	slices.SortStableFunc(l.problems, func(a, b matrix.Problem) int { return cmp.Compare(a.Line, b.Line) })
	return len(rows), l.problems
}

func (l *linter) add(line int, kind matrix.Kind, message string) *matrix.Problem {
	l.problems = append(l.problems, matrix.Problem{Line: line, Kind: kind, Message: message})
	return &l.problems[len(l.problems)-1]
}

func (l *linter) fail(err error) {
	if at, ok := errors.AsType[*yamlfile.Error](err); ok {
		l.add(at.Line, matrix.KindSchema, at.Message)
		return
	}
	at, _ := errors.AsType[rowError](err)
	l.add(at.line, matrix.KindSchema, err.Error())
}

func (l *linter) pairs(row *Row, rules names.Rules, realm matrix.Pairs) {
	if err := row.checkNames(rules); err != nil {
		l.add(row.Line, matrix.KindSchema, "the row refuses everyone: "+err.Error())
	}
	if realm == nil || !row.needsPair() {
		return
	}
	for _, scope := range slices.Compact(slices.Sorted(maps.Values(row.scopes()))) {
		if _, message := realm.Lacks(row.Resource, scope); message != "" {
			l.add(row.Line, matrix.KindMissingPair, message)
		}
	}
}

// repeats warns of entries that say what an earlier one says. first has the line of each so far.
func (l *linter) repeats(entries []*entry, first map[string]int) {
	for _, e := range entries {
		unnamed := pattern{segments: slices.Clone(e.segments)}
		for i, s := range unnamed.segments {
			if s.kind != literal {
				unnamed.segments[i].text = ""
			}
		}
		key := fmt.Sprint(e.method, unnamed.String(), e.slash, e.rule)
		if line, repeated := first[key]; repeated {
			l.add(e.line, KindNeverMatches, fmt.Sprintf("line %d already says the same of %.200s; remove one", line, e.route)).Warning = true
		} else {
			first[key] = e.line
		}
	}
}

// table reports what is wrong between rows, for the HTTP guard and for the gRPC guard.
func (l *linter) table(rows []Row) {
	t, err := New(rows)
	if err == nil {
		l.slips(t)
		if len(t.RPC()) == 0 {
			return
		}
		t, err = t.ForRPC()
	}
	if err != nil {
		l.fail(err)
		return
	}
	l.slips(t)
}

func (l *linter) slips(t *Table) {
	for _, slip := range t.slips {
		l.add(slip.entry.line, slip.kind, slip.message).Warning = slip.kind == KindRareMethod
	}
}
