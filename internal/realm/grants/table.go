// Package grants works out who holds what in a realm, and writes it as text, JSON, CSV or a page.
package grants

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// MaxCells limits the number of users multiplied by the number of pairs. A cell takes a byte at most.
const MaxCells = 250_000_000

// A Table holds the verdict of every user on every pair. Both are sorted by name.
type Table struct {
	Users []string
	Pairs []names.Pair

	model *eval.Model
	crowd *crowd
	cells []eval.Verdict // a row for each cohort
}

// Compute evaluates every user of a model.
func Compute(ctx context.Context, m *eval.Model) (*Table, error) {
	t := &Table{Users: sorted(m.Users()), Pairs: sortedPairs(m.Pairs()), model: m}
	if int64(len(t.Users))*int64(len(t.Pairs)) > MaxCells {
		return nil, fmt.Errorf("%d users by %d pairs is over the limit of %d cells: ask who-can for single pairs", len(t.Users), len(t.Pairs), MaxCells)
	}
	cohorts := m.NewCohorts()
	survey := cohorts.NewSurvey()
	var err error
	if t.crowd, err = gather(ctx, t.Users, view{m, cohorts, survey.Add}); err != nil {
		return nil, err
	}
	t.cells = make([]eval.Verdict, len(t.crowd.sizes)*len(t.Pairs))
	for p, pair := range t.Pairs {
		allowed, unknown := survey.Verdicts(pair)
		for n := range allowed.All() {
			t.cells[n*len(t.Pairs)+p] = eval.Allow
		}
		for n := range unknown.All() {
			t.cells[n*len(t.Pairs)+p] = eval.Unknown
		}
	}
	return t, ctx.Err()
}

// Row returns the verdicts of Users[user], in the order of Pairs. The caller must not change them.
func (t *Table) Row(user int) []eval.Verdict {
	n := t.crowd.cohortOf[user]
	return t.cells[n*len(t.Pairs) : (n+1)*len(t.Pairs)]
}

// Count returns how many combinations of user and pair have a verdict.
func (t *Table) Count(verdict eval.Verdict) (n int) {
	for i, cell := range t.cells {
		if cell == verdict {
			n += t.crowd.sizes[i/len(t.Pairs)]
		}
	}
	return n
}

// login simulates the login of a user. The name must be one that the model lists.
func login(m *eval.Model, name string) *eval.Subject {
	return m.Simulate(m.LookupUser(name), nil)
}

// sorted returns a sorted copy without duplicates, which is never nil.
func sorted(names []string) []string {
	names = append([]string{}, names...)
	slices.Sort(names)
	return slices.Compact(names)
}

func sortedPairs(pairs []names.Pair) []names.Pair {
	type named struct {
		text string
		pair names.Pair
	}
	list := make([]named, len(pairs))
	for i, pair := range pairs {
		list[i] = named{pair.String(), pair}
	}
	slices.SortFunc(list, func(a, b named) int {
		return cmp.Or(cmp.Compare(a.text, b.text), cmp.Compare(a.pair.Resource, b.pair.Resource))
	})
	pairs = make([]names.Pair, len(list))
	for i := range list {
		pairs[i] = list[i].pair
	}
	return slices.Compact(pairs)
}

// leaves lists the policies without parts that are evaluated for a pair.
func leaves(m *eval.Model, pair names.Pair) (found []*eval.Policy) {
	seen := map[*eval.Policy]bool{}
	var walk func(p *eval.Policy)
	walk = func(p *eval.Policy) {
		if seen[p] {
			return
		}
		seen[p] = true
		if len(p.Policies) == 0 {
			found = append(found, p)
		}
		for _, part := range p.Policies {
			walk(part)
		}
	}
	if plan := m.Plan(pair); plan != nil {
		for _, c := range plan.Permissions {
			walk(c.Policy)
		}
	}
	return found
}
