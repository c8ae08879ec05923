package matrix

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
)

// A Kind is a category of problem.
type Kind string

// The kinds of problem.
const (
	KindSchema      Kind = "schema"
	KindDuplicateID Kind = "duplicate_id"
	KindMissingPair Kind = "missing_pair"
)

// A Problem is a finding of Lint.
type Problem struct {
	Line    int    `json:"line"`
	Row     string `json:"id"` // empty outside a row
	Kind    Kind   `json:"kind"`
	Message string `json:"message"`
	Warning bool   `json:"warning"`
}

// Text returns the message, with the row's id in front if there is one.
func (p Problem) Text() string {
	if p.Row == "" {
		return p.Message
	}
	return fmt.Sprintf("%.200s: %s", p.Row, p.Message)
}

// Pairs are the scopes of each resource of a realm.
type Pairs map[string][]string

type linter struct {
	rules    names.Rules
	usual    []string        // the personas that half of the rows name, or more
	rare     map[string]bool // the other personas, which are probably misspelt and are reported in their own rows
	problems []Problem
}

// Lint returns the rows that it could read, and every problem in the order of the lines. If realm is
// not nil, it also reports the pairs that the realm lacks.
func Lint(root *yamlfile.Node, rules names.Rules, realm Pairs) (*Matrix, []Problem) {
	m, problems := decode(root)
	l := linter{rules: rules, problems: problems}
	if len(m.Rows) == 0 && len(problems) == 0 {
		l.problems = []Problem{{Line: root.Get("routes").Line, Kind: KindSchema, Message: `"routes" is empty, so there is nothing to check`}}
	}
	l.problems = append(l.problems, m.Warnings...)
	l.sortPersonas(m)
	for i := range m.Rows {
		row := &m.Rows[i]
		l.fields(row)
		l.pair(row)
		l.expectations(row)
		if realm != nil && row.Resource != "" && row.Scope != "" {
			l.inRealm(row, realm)
		}
	}
	slices.SortStableFunc(l.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return m, l.problems
}

func (l *linter) sortPersonas(m *Matrix) {
	rows := map[string]int{}
	for _, row := range m.Rows {
		for _, e := range row.Expectations {
			rows[e.Persona]++
		}
	}
	l.rare = map[string]bool{}
	for _, persona := range m.Personas {
		if l.rare[persona] = 2*rows[persona] < len(m.Rows); !l.rare[persona] {
			l.usual = append(l.usual, persona)
		}
	}
}

func (l *linter) add(row *Row, line int, format string, args ...any) *Problem {
	l.problems = append(l.problems, Problem{Line: line, Row: row.ID, Kind: KindSchema, Message: fmt.Sprintf(format, args...)})
	return &l.problems[len(l.problems)-1]
}

func (r *Row) lineOf(field string) int { return r.node.Get(field).Line }

func (l *linter) fields(row *Row) {
	if strings.Trim(row.ID, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		l.add(row, row.lineOf("id"), `"id" may hold only a-z, 0-9 and "-"`)
	}
	if row.node.Get("surface") == nil {
		l.add(row, row.Line, `"surface" is missing`)
	}
	if notes := row.node.Get("notes"); notes != nil && notes.Kind != yamlfile.Scalar {
		l.add(row, notes.Line, `"notes" must be text`)
	}
	if row.Method != MethodRPC && row.Method != "" && row.Path != "" && row.Path[0] != '/' {
		l.add(row, row.lineOf("path"), `the path of an HTTP route should start with "/"`).Warning = true
	}
}

func (l *linter) pair(row *Row) {
	given := map[string]bool{}
	ReplacePath(row.Path, func(at Placeholder) string { given[at.Name] = true; return "" })
	resource := ReplaceResource(row.Resource, func(at Placeholder) string {
		if !given[at.Name] {
			l.add(row, row.lineOf("resource"), "the resource uses {%.60s}, which the path does not have", at.Name)
		}
		return "x"
	})
	if err := l.rules.CheckResource(resource); err != nil && row.Resource != "" {
		l.add(row, row.lineOf("resource"), "%.80q: %v", row.Resource, err)
	}
	if err := l.rules.CheckScope(row.Scope); err != nil && row.Scope != "" && row.Scope != names.NoScope {
		l.add(row, row.lineOf("scope"), "%.80q: %v", row.Scope, err)
	}
}

func (l *linter) expectations(row *Row) {
	named := make(map[string]bool, len(row.Expectations))
	var written []yamlfile.Field // in the order of row.Expectations
	if len(row.Expectations) > 0 {
		written, _ = row.node.Get("expectations").Fields()
	}
	for i, e := range row.Expectations {
		if l.rare[e.Persona] {
			l.add(row, e.Line, "most rows do not name %.60q; correct the name, or add it to the other rows", e.Persona)
		} else {
			named[e.Persona] = true
		}
		if e.Status >= 400 && written[i].Value.Get("reason") == nil {
			l.add(row, e.Line, `%.60q needs a "reason", as its status is 400 or above`, e.Persona)
		}
	}
	if absent := len(l.usual) - len(named); absent > 0 && len(row.Expectations) > 0 {
		first := l.usual[slices.IndexFunc(l.usual, func(persona string) bool { return !named[persona] })]
		problem := l.add(row, row.Line, "no expectation for %.60q, whom other rows name", first)
		if absent > 1 {
			problem.Message += fmt.Sprintf(", nor for %d more", absent-1)
		}
	}
}

func (l *linter) inRealm(row *Row, realm Pairs) {
	if field, message := realm.Lacks(row.Resource, row.Scope); message != "" {
		l.add(row, row.lineOf(field), "%s", message).Kind = KindMissingPair
	}
}

// Lacks names the field of a row that the realm does not bear out, and puts that into words. Both results
// are empty if the realm has the pair.
func (p Pairs) Lacks(resource, scope string) (field, message string) {
	found, scoped := false, false
	for scopes := range p.matching(resource) {
		if slices.Contains(scopes, scope) || scope == names.NoScope && len(scopes) == 0 {
			return "", ""
		}
		found, scoped = true, scoped || len(scopes) > 0
	}
	lacks := fmt.Sprintf("the realm lacks %.511s: ", names.Pair{Resource: resource, Scope: scope})
	switch {
	case !found:
		return "resource", lacks + "it has no such resource"
	case scope == names.NoScope:
		return "no_scope", fmt.Sprintf(`%.255s has scopes, so "no_scope" denies everyone; give one of them instead`, resource)
	case !scoped:
		return "scope", lacks + `the resource has no scopes; in a route's row, write "no_scope: true"`
	}
	return "scope", lacks + "the resource has no such scope"
}

// matching yields the scopes of each resource that a row may ask about. A resource with placeholders
// matches any that starts and ends with the same text.
func (p Pairs) matching(resource string) iter.Seq[[]string] {
	parts := strings.Split(ReplaceResource(resource, func(Placeholder) string { return "\x00" }), "\x00")
	return func(yield func([]string) bool) {
		if len(parts) == 1 {
			if scopes, found := p[resource]; found {
				yield(scopes)
			}
			return
		}
		for name, scopes := range p {
			if strings.HasPrefix(name, parts[0]) && strings.HasSuffix(name, parts[len(parts)-1]) && !yield(scopes) {
				return
			}
		}
	}
}
