// Package grants works out who holds what in a realm, and writes it as text, JSON, CSV or a page.
package grants

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// MaxCells limits the number of users multiplied by the number of pairs. Each cell takes one byte.
const MaxCells = 250_000_000

// A Table holds the verdict of every user on every pair. Both are sorted by name.
type Table struct {
	Users []string
	Pairs []names.Pair

	model *eval.Model
	cells []eval.Verdict
}

// Compute evaluates every user of a model.
func Compute(ctx context.Context, m *eval.Model) (*Table, error) {
	t := &Table{Users: sorted(m.Users()), Pairs: sortedPairs(m.Pairs()), model: m}
	cells := int64(len(t.Users)) * int64(len(t.Pairs))
	if cells > MaxCells {
		return nil, fmt.Errorf("%d users by %d pairs is over the limit of %d cells: ask who-can for single pairs", len(t.Users), len(t.Pairs), MaxCells)
	}
	t.cells = make([]eval.Verdict, cells)
	var wg sync.WaitGroup
	workers := runtime.GOMAXPROCS(0)
	for first := range workers {
		wg.Go(func() {
			for user := first; user < len(t.Users) && ctx.Err() == nil; user += workers {
				t.fill(user)
			}
		})
	}
	wg.Wait()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Table) fill(user int) {
	evaluation, row := t.model.Evaluate(login(t.model, t.Users[user])), t.Row(user)
	for p, pair := range t.Pairs {
		row[p] = evaluation.Verdict(pair)
	}
}

// Row returns the verdicts of Users[user], in the order of Pairs.
func (t *Table) Row(user int) []eval.Verdict {
	return t.cells[user*len(t.Pairs) : (user+1)*len(t.Pairs)]
}

// Count returns how many cells have a verdict.
func (t *Table) Count(verdict eval.Verdict) (n int) {
	for _, cell := range t.cells {
		if cell == verdict {
			n++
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
	return slices.Compact(slices.SortedFunc(slices.Values(pairs), func(a, b names.Pair) int {
		return cmp.Or(cmp.Compare(a.String(), b.String()), cmp.Compare(a.Resource, b.Resource))
	}))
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
