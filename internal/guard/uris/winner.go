package uris

import "slices"

// winner returns the resource that Keycloak picks for every path of the cell. If there is none, rivals
// are the URIs that leave the matter open.
func (c *cell) winner() (_ *target, rivals []*uri) {
	literals := where(c.uris, (*uri).isLiteral)
	if literals == nil {
		rivals = c.contenders()
		return sole(rivals), rivals
	}
	t := sole(literals)
	if t == nil || !slices.ContainsFunc(c.uris, func(u *uri) bool { return u.owner == t && !u.isLiteral() }) {
		return t, literals
	}
	// Keycloak prefers a literal only for its exact text. For "/a/" it tries all the patterns, whereas the
	// table would go on to the wider row of the same resource.
	rivals = slices.Concat(literals, c.contenders())
	return sole(rivals), rivals
}

// contenders returns every URI that Keycloak's pattern matcher picks in some order of the URIs.
func (c *cell) contenders() []*uri {
	if slices.ContainsFunc(c.uris, func(u *uri) bool { return u.vague || !c.spelledLike(u) }) {
		return c.uris
	}
	// A literal, and "/a/*" on "/a" itself, beat longer paths' prefixes and compete with whole templates.
	exact := where(c.uris, func(u *uri) bool {
		return u.placeholders == 0 && !u.slash && !c.rest && len(u.segments) == len(c.segments)
	})
	templates := where(c.uris, func(u *uri) bool { return u.placeholders > 0 && !u.prefix })
	prefixes := where(c.uris, func(u *uri) bool { return u.prefix })

	// The matcher skips a template after one that is as long and has no more placeholders. That holds even
	// after "/a/{id}/*", which itself only competes with the prefixes.
	skippers := where(prefixes, func(u *uri) bool { return u.placeholders > 0 })
	if skippers == nil {
		templates = best(templates, func(u *uri) int { return -u.placeholders })
	}
	neverSkipped := func(template *uri) bool {
		return !slices.ContainsFunc(skippers, func(u *uri) bool {
			return u.length() >= template.length() && u.placeholders <= template.placeholders
		})
	}
	if exact != nil || slices.ContainsFunc(templates, neverSkipped) {
		return append(exact, templates...)
	}
	return append(templates, best(prefixes, (*uri).length)...)
}

// sole returns the resource that all the URIs belong to, or nil if they differ or one denies.
func sole(list []*uri) *target {
	if slices.ContainsFunc(list, func(u *uri) bool { return u.denies() || u.owner != list[0].owner }) {
		return nil
	}
	return list[0].owner
}

func where(list []*uri, keep func(*uri) bool) (kept []*uri) {
	for _, u := range list {
		if keep(u) {
			kept = append(kept, u)
		}
	}
	return kept
}

// best returns the URIs that share the highest score.
func best(list []*uri, score func(*uri) int) []*uri {
	if list == nil {
		return nil
	}
	top := score(slices.MaxFunc(list, func(a, b *uri) int { return score(a) - score(b) }))
	return where(list, func(u *uri) bool { return score(u) == top })
}
