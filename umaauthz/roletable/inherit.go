package roletable

import (
	"cmp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
)

// maxSpans bounds the work on a table in which thousands of roles inherit crosswise.
const maxSpans = 4_000_000

// A lineage is a role and every role that it inherits, stored as sorted spans of role numbers. Each
// role is numbered right after its parents, so a chain or a diamond of any depth needs only a span or
// two. Copying the inherited permissions instead would take memory that grows with the square of the
// depth.
type lineage []span

type span struct{ first, last int }

// hasAny reports whether one of the sorted role numbers is in the lineage.
func (l lineage) hasAny(numbers []int) bool {
	for _, s := range l {
		if i, _ := slices.BinarySearch(numbers, s.first); i < len(numbers) && numbers[i] <= s.last {
			return true
		}
	}
	return false
}

func (l lineage) merged() lineage {
	slices.SortFunc(l, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	out := l[:1]
	for _, s := range l[1:] {
		if end := &out[len(out)-1]; s.first <= end.last+1 {
			end.last = max(end.last, s.last)
		} else {
			out = append(out, s)
		}
	}
	return slices.Clone(out)
}

// A family is the roles with their inheritance worked out.
type family struct {
	numbered []*role
	lineages map[string]lineage // empty while a role's parents are being visited

	byName map[string]*role
	path   []string // the roles that are being visited
	spans  int
}

func resolve(roles []*role) (*family, error) {
	f := &family{lineages: make(map[string]lineage, len(roles)), byName: make(map[string]*role, len(roles))}
	inherited := map[string]bool{}
	for _, r := range roles {
		f.byName[r.name] = r
		for _, parent := range r.parents {
			inherited[parent.text] = true
		}
	}
	// Start with the roles that nobody inherits, which keeps the numbers of each chain together. A role
	// that they do not reach is in a cycle, or is inherited by one.
	heirs := slices.DeleteFunc(slices.Clone(roles), func(r *role) bool { return inherited[r.name] })
	for _, r := range slices.Concat(heirs, roles) {
		if err := f.visit(r); err != nil {
			return nil, err
		}
	}
	return f, nil
}

func (f *family) visit(r *role) error {
	if _, seen := f.lineages[r.name]; seen {
		return nil
	}
	f.lineages[r.name], f.path = nil, append(f.path, r.name)
	var all lineage
	for _, named := range r.parents {
		parent := f.byName[named.text]
		if parent == nil {
			return yamlfile.Errorf(named.line, "the role %.80q inherits %.80q, which is not in the table; add it, or correct the name", r.name, named.text)
		}
		if err := f.visit(parent); err != nil {
			return err
		}
		inherited := f.lineages[parent.name]
		if len(inherited) == 0 {
			cycle := strings.Join(f.path[slices.Index(f.path, parent.name):], " > ")
			return yamlfile.Errorf(named.line, "the roles inherit in a cycle: %s > %s; remove one link", safetext.Line(safetext.Cut(cycle, 400)), safetext.Line(safetext.Cut(parent.name, 80)))
		}
		if f.spans += len(inherited); f.spans > maxSpans {
			return yamlfile.Errorf(named.line, "the inheritance is too tangled to work out; give the roles fewer parents")
		}
		all = append(all, inherited...)
	}
	number := len(f.numbered)
	f.numbered, f.path = append(f.numbered, r), f.path[:len(f.path)-1]
	f.lineages[r.name] = append(all, span{number, number}).merged()
	return nil
}
