package roletable

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
)

const defaultClaim = "realm_access.roles"

func (opts Options) compile(root *yamlfile.Node) (*Table, error) {
	roles, err := readRoles(root)
	if err != nil {
		return nil, err
	}
	f, err := resolve(roles)
	if err != nil {
		return nil, err
	}
	claim := cmp.Or(opts.Claim, defaultClaim)
	t := &Table{
		claim: opts.Claim, claimPath: strings.Split(claim, "."), lineages: f.lineages,
		named: map[string]*scopes{}, kinds: map[string]*scopes{},
	}
	for number, r := range f.numbered {
		for _, p := range r.permissions {
			g := t.grantOf(p)
			g.roles = append(g.roles, number)
		}
		for _, p := range r.own {
			g := t.grantOf(p)
			g.owners = append(g.owners, number)
		}
	}
	for _, g := range t.grants {
		g.missing = fmt.Sprintf("no role in the caller's %s grants it; %s", claim, g.remedy(f.numbered))
	}
	return t, nil
}

func (t *Table) grantOf(p names.Pattern) *grant {
	index := t.named
	key, wild := strings.CutSuffix(p.Resource, "*")
	if wild {
		index = t.kinds
	}
	s := index[key]
	if s == nil {
		s = &scopes{named: map[string]*grant{}}
		index[key] = s
	}
	if s.named[p.Scope] == nil {
		s.named[p.Scope] = &grant{Pattern: p, wild: wild || p.Scope == "*"}
		s.every = s.named["*"]
		t.grants = append(t.grants, s.named[p.Scope])
	}
	return s.named[p.Scope]
}

func (g *grant) remedy(numbered []*role) string {
	const shown = 3
	numbers, where := g.roles, ""
	if len(numbers) == 0 {
		numbers, where = g.owners, " where "+AttributeOwner+" is the caller"
	}
	var quoted []string
	for _, number := range slices.Compact(slices.Clone(numbers[:min(len(numbers), shown)])) {
		quoted = append(quoted, fmt.Sprintf("%.80q", numbered[number].name))
	}
	return "the role " + strings.Join(quoted, " or ") + " would" + where
}
