// Package lint finds the mistakes in a realm that change, or could change, a decision.
//
// Texts contain names from the realm exactly as written, so pass them through safetext before
// showing them.
package lint

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/fallback"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A Severity says how sure it is that a finding is a mistake.
type Severity string

// The severities, worst first.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note"
)

// A Finding is one mistake.
type Finding struct {
	ID       string   `json:"id"`
	Severity Severity `json:"severity"`
	Place    string   `json:"place"`
	Message  string   `json:"message"`
	Fix      string   `json:"fix"`
}

// A Report is what Lint found, worst first, and what it could not look at. Its lists are never nil.
type Report struct {
	Findings   []Finding `json:"findings"`
	NotChecked []string  `json:"notChecked"`
}

// Count counts the findings of one severity.
func (r *Report) Count(severity Severity) (n int) {
	for _, f := range r.Findings {
		if f.Severity == severity {
			n++
		}
	}
	return n
}

// Options are the settings of the services that use the realm.
type Options struct {
	Names        names.Rules
	Confirmation names.Confirmation
	Fallback     fallback.Rules
	// Shapes has what was found in the text of the realm's file, if it came from one.
	Shapes Shapes
}

type linter struct {
	*eval.Model
	opts   Options
	report Report
	// used holds the permissions that vote on some pair, and all that they apply, in the file's order.
	used   []*eval.Policy
	isUsed map[*eval.Policy]bool
	// lost holds the roles that are reported as not reaching the token.
	lost    eval.RoleSet
	watches []watch
}

// Lint checks a model, which should have been compiled leniently.
func Lint(m *eval.Model, opts Options) *Report {
	l := &linter{Model: m, opts: opts, report: Report{Findings: opts.Shapes.Findings(), NotChecked: []string{}}}
	l.findUsed()
	l.checkRoles()
	l.checkProblems()
	l.checkDirectory()
	l.checkMode()
	l.checkNames()
	l.checkOwners()
	l.checkSharing()
	l.checkObjects()
	l.checkPolicies()
	l.checkTimeWindows()
	l.checkPlans()
	l.checkFallback()
	l.checkHolders()
	l.noteLimits()

	// The ids have a fixed order, so that a cause is listed before the findings that it may lead to.
	order := rules()
	rank := func(f Finding) (int, int) {
		return slices.Index([]Severity{Error, Warning, Note}, f.Severity), slices.Index(order, f.ID)
	}
	slices.SortStableFunc(l.report.Findings, func(a, b Finding) int {
		severityA, idA := rank(a)
		severityB, idB := rank(b)
		return cmp.Or(severityA-severityB, idA-idB)
	})
	return &l.report
}

// rules lists the id of every rule. The ids must not change, because scripts filter on them.
func rules() []string {
	return strings.Fields(`role-not-in-token enforcement-disabled missing-reference cycle bad-value import-refused dropped-reference
		scope-unconfirmed policy-throws wrapped-time-range negative-permission user-id-substring service-account-unmatched group-name-clash group-children-unseen
		unknown-policy-type scope-not-in-token scope-needs-role regex-first-element default-role-missing permissive-mode permissive-other-scope
		permissive-batch type-wildcard type-permission-cancelled scopeless-needs-all permission-without-policies
		resource-two-owners object-permission-vetoed shared-resource fallback-unknown-resource fallback-unknown-role fallback-wider name-refused
		held-by-everybody held-by-nobody`)
}

func (l *linter) add(id string, severity Severity, place, message, fix string) {
	l.report.Findings = append(l.report.Findings, Finding{id, severity, place, message, fix})
}

func (l *linter) skip(format string, args ...any) {
	l.report.NotChecked = append(l.report.NotChecked, fmt.Sprintf(format, args...))
}

func (l *linter) findUsed() {
	l.isUsed = map[*eval.Policy]bool{}
	for _, pair := range l.Pairs() {
		for _, c := range l.voters(pair) {
			reach(c.Policy, l.isUsed)
		}
	}
	for _, p := range l.Policies {
		if l.isUsed[p] {
			l.used = append(l.used, p)
		}
	}
}

// voters lists the permissions that have a say on a pair.
func (l *linter) voters(pair names.Pair) []eval.Collected {
	plan := l.Plan(pair)
	if plan == nil || l.Mode == eval.Disabled {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(plan.Permissions), func(c eval.Collected) bool { return !plan.Counts(c) })
}

// reach adds p and all that it applies to seen.
func reach(p *eval.Policy, seen map[*eval.Policy]bool) {
	if !seen[p] {
		seen[p] = true
		for _, part := range p.Policies {
			reach(part, seen)
		}
	}
}

func (l *linter) noteLimits() {
	switch lacks := l.File.Lacks; {
	case lacks.Clients:
		l.skip("tokens, references and who holds what: authorization settings hold no roles, groups, mappers or users; lint a kc.sh export")
	case lacks.Roles:
		l.skip("references to roles and groups, and who holds what: the file has no roles or groups; export it with them")
	}
	if l.File.Lacks.Users && !l.File.Lacks.Clients {
		l.skip("which pairs no user or every user holds, user ids and references to users: the file has no users; lint a kc.sh export")
	}
	for _, p := range l.used {
		if why := cmp.Or(p.Doubt, p.PatternDoubt); why != "" && !slices.ContainsFunc(l.Problems, func(x eval.Problem) bool { return x.Text == why }) {
			l.skip("what depends on %s: %s", p.Describe(), why)
		}
	}
}

// list names things in a sentence, and cuts a long list short.
func list[T any](items []T) string { return eval.QuoteFirst(items, 10) }

func placeOfResource(name string) string { return "resource " + eval.Quote(name) }

func (l *linter) placeOfServer() string {
	if l.Server.ClientID == "" {
		return "the resource server"
	}
	return "client " + eval.Quote(l.Server.ClientID)
}

// A grouping gathers values under keys, and keeps the order in which the keys came.
type grouping[K comparable, V any] struct {
	keys   []K
	values map[K][]V
}

func (g *grouping[K, V]) add(key K, value V) {
	if g.values == nil {
		g.values = map[K][]V{}
	}
	if g.values[key] == nil {
		g.keys = append(g.keys, key)
	}
	g.values[key] = append(g.values[key], value)
}

func (g *grouping[K, V]) all(yield func(K, []V) bool) {
	for _, key := range g.keys {
		if !yield(key, g.values[key]) {
			return
		}
	}
}
