package uris

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
)

func (table *Table) deny(c *cell, rivals []*uri) {
	path := c.path()
	for _, u := range where(rivals, func(u *uri) bool { return !u.denies() }) {
		other := rivals[slices.IndexFunc(rivals, func(other *uri) bool { return other.denies() || other.owner != u.owner })]
		u.note(KindOverlap, fmt.Sprintf("Keycloak may pick %q of %q instead for %s, so that row denies", other.text, other.owner.Name, path))
	}
	first := rivals[max(0, slices.IndexFunc(rivals, (*uri).denies))]
	table.Rows = append(table.Rows, Row{Path: path, Deny: true, comment: fmt.Sprintf("see %q above", first.text)})
}

func (table *Table) ask(c *cell, t *target, suffixes []*uri) {
	row := Row{Resource: t.Name, Scopes: t.byMethod, NoScope: t.scope == names.NoScope, DenyMatching: c.unsafePaths(t, suffixes)}
	if row.NoScope {
		table.need(settings.ServiceClientSecret)
	} else {
		row.Scope = t.scope
	}
	if t.checkNames(names.Contract) != nil {
		table.need(settings.NameRules + "=keycloak")
	}
	rows := []Row{row}
	if row.Scopes == nil && slices.ContainsFunc(c.uris, func(u *uri) bool { return u.owner.byMethod != nil }) {
		rows = row.forCommonMethods()
	}
	paths := c.spellings(t)
	for _, path := range paths {
		for _, row := range rows {
			row.Path = path
			table.Rows = append(table.Rows, row)
		}
	}
	if rows[0].Scopes != nil || rows[0].Method != "" {
		table.Rows = append(table.Rows, Row{Path: paths[0], Deny: true, comment: "the other methods"})
	}
}

// forCommonMethods is for a row below one that names methods. If it named none itself, a request would
// have to pass both.
func (r Row) forCommonMethods() (rows []Row) {
	if r.NoScope {
		for _, r.Method = range commonMethods {
			rows = append(rows, r)
		}
		return rows
	}
	r.Scopes = map[string]string{}
	for _, method := range commonMethods {
		r.Scopes[method] = r.Scope
	}
	r.Scope = ""
	return []Row{r}
}

func (table *Table) need(setting string) {
	if !slices.Contains(table.Needs, setting) {
		table.Needs = append(table.Needs, setting)
	}
}

// spellings returns the paths of the cell's rows, which differ only in case or a final slash.
func (c *cell) spellings(t *target) (paths []string) {
	for _, u := range where(c.uris, func(u *uri) bool { return u.owner == t }) {
		own := shape{segments: u.segments, rest: c.rest}
		switch {
		case u.isLiteral():
			paths = append(paths, u.text)
		case c.spelledLike(u):
			paths = append(paths, c.path())
		case own.key() == c.key():
			paths = append(paths, own.path())
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(paths)))
}

// unsafePaths returns a regular expression for the paths of the cell that Keycloak may not give to t, or "".
func (c *cell) unsafePaths(t *target, suffixes []*uri) string {
	if !slices.ContainsFunc(c.uris, func(u *uri) bool { return u.owner == t && !u.isLiteral() }) {
		return "" // Keycloak finds a literal before it tries any pattern.
	}
	var parts []string
	for _, u := range suffixes {
		if u.owner != t {
			parts = append(parts, regexp.QuoteMeta(u.suffix)+"/?$")
		}
	}
	if parts = slices.Compact(slices.Sorted(slices.Values(parts))); parts != nil {
		parts[0] = "(?i)" + parts[0]
	}
	// Keycloak pastes a path's text into a template, and then reads the result as a pattern.
	if slices.ContainsFunc(c.uris, func(u *uri) bool { return u.placeholders > 0 }) {
		parts = append(parts, "[*{}]")
	}
	return strings.Join(parts, "|")
}
