package rules

import (
	"cmp"
	"errors"
	"slices"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// Lint returns the number of rows and their problems, in the order of the lines. If realm is not nil,
// it also reports the pairs that the realm lacks.
func Lint(root *yamlfile.Node, nameRules names.Rules, realm matrix.Pairs) (count int, problems []matrix.Problem) {
	add := func(line int, kind matrix.Kind, message string) {
		problems = append(problems, matrix.Problem{Line: line, Kind: kind, Message: message})
	}
	r, errs := read(root)
	for _, err := range errs {
		if at, ok := errors.AsType[*yamlfile.Error](err); ok {
			add(at.Line, matrix.KindSchema, at.Message)
		} else {
			add(root.Line, matrix.KindSchema, err.Error())
		}
	}
	if r.Len() == 0 && len(errs) == 0 {
		add(root.Line, matrix.KindSchema, "there are no rows, so every call would be refused")
	}
	for _, row := range r.rows {
		if err := row.checkNames(nameRules); err != nil {
			add(row.line, matrix.KindSchema, "the row refuses everyone: "+err.Error())
		}
		for _, pair := range []names.Pair{{Resource: row.known(), Scope: row.scope}, row.listIf} {
			if realm == nil || pair.Resource == "" {
				continue
			}
			if _, message := realm.Lacks(pair.Resource, pair.Scope); message != "" {
				add(row.line, matrix.KindMissingPair, message)
			}
		}
	}
	slices.SortStableFunc(problems, func(a, b matrix.Problem) int { return cmp.Compare(a.Line, b.Line) })
	return r.Len(), problems
}
