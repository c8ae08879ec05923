package eval

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// A reading is what a regex policy finds at its claim.
type reading struct {
	texts []string // Keycloak matches one of these; none means that the claim is missing
	// inexact says that there is a value, but Java's spelling of it is not known.
	inexact bool
}

// testRegex evaluates a regex policy. It also returns the values that it tried the pattern on.
func (e *Evaluation) testRegex(p *Policy) (vote, []string) {
	path, nested := claimPath(p.Claim)
	plain := make([]string, len(path))
	for i, key := range path {
		plain[i], _, _ = strings.Cut(key, "[")
	}
	s, why := e.source(p, plain)
	if why != "" {
		if nested || p.PatternDoubt != "" {
			return mayThrow(why), nil
		}
		return unsure(why), nil
	}
	if strings.HasPrefix(path[0], "kc.") {
		if why := cmp.Or(s.doubtAbout("realm_access"), s.doubtAbout("resource_access")); why != "" {
			return mayThrow(why), nil
		}
	}
	values := s.firstValues(path[0])
	if len(values) == 0 {
		return sure(false), nil
	}
	found := spell(values)
	if nested {
		root, problem := descendable(p, values)
		if problem.throws != Deny {
			return problem, nil
		}
		found = s.descend(root, path)
	}
	return matchAll(p, found), found.texts
}

func claimPath(claim string) (path []string, nested bool) {
	path = splitClaim(claim)
	if len(path) > 1 || path[0] != claim && strings.HasSuffix(claim, ".") {
		return path, true
	}
	return []string{claim}, false // Keycloak does not unescape a claim that is not nested
}

// firstValues returns the first value of a claim, or all that could be first.
func (s *Subject) firstValues(name string) []any {
	values := s.values(name)
	if rest, ok := strings.CutPrefix(name, "kc."); ok && strings.HasSuffix(rest, ".roles") { // Keycloak's own view of the roles
		for _, role := range s.TokenRoles.Sorted() {
			if rest == "realm.roles" && role.Client == "" || rest == "client."+role.Client+".roles" {
				values = append(values, role.Name)
			}
		}
		return values
	}
	if words := s.scopeWords(); name == "scope" && s.issuer != nil && len(words) > 1 {
		return orders(words)
	}
	if s.unordered[name] {
		return values
	}
	return values[:min(len(values), 1)]
}

// maxShuffled is the longest list of which every order is tried.
const maxShuffled = 5

// orders joins the words in every possible order. If there are too many, it returns one value that
// asText calls inexact, so that the policy votes Unknown.
func orders(words []string) (all []any) {
	if len(words) > maxShuffled {
		return []any{[]any{}}
	}
	for _, joined := range permutations(words, " ") {
		all = append(all, joined)
	}
	return all
}

func spell(values []any) (r reading) {
	for _, value := range values {
		text, exact := asText(value)
		r.texts, r.inexact = append(r.texts, text), r.inexact || !exact
	}
	return r
}

// descendable returns the JSON that a dotted path starts in. Keycloak parses a text as JSON.
func descendable(p *Policy, values []any) (root any, problem vote) {
	why := p.Describe() + " has the dotted claim " + Quote(p.Claim) + ", whose first part is plain text"
	// Java reads one value and ignores the rest, so only a text that cannot start one is sure to throw.
	throwsForSure := func(value any) bool {
		text, ok := value.(string)
		text = strings.TrimSpace(text)
		return ok && text != "" && !strings.ContainsAny(text[:1], `{["-0123456789`) &&
			!slices.ContainsFunc([]string{"true", "false", "null"}, func(word string) bool { return strings.HasPrefix(text, word) })
	}
	if !slices.ContainsFunc(values, func(value any) bool { return !throwsForSure(value) }) {
		return nil, throws(why)
	}
	root, ok := values[0], len(values) == 1
	if text, isText := root.(string); isText && ok {
		root, ok = parseJSON(text)
	}
	if !ok {
		return nil, mayThrow(why)
	}
	return root, vote{}
}

// descend follows a path from its second part on. Like Keycloak, it stops at the first value that
// is not an object.
func (s *Subject) descend(node any, path []string) reading {
	if len(path) == 1 {
		return reading{}
	}
	walked := path[0]
	for _, part := range path[1:] {
		key, index, ok := cutIndex(part)
		object, _ := node.(map[string]any)
		if node = object[key]; !ok || node == nil {
			return reading{}
		}
		walked += pathJoint + key
		if list, isList := node.([]any); isList {
			// Keycloak holds roles in a set, so even a real token does not show their order.
			unordered := len(list) > 1 && (s.unordered[walked] || isRolesPath(strings.Split(walked, pathJoint)))
			switch {
			case index < 0:
				return spellList(list, unordered)
			case index >= len(list):
				return reading{}
			case unordered:
				return spell(list)
			}
			node = list[index]
		}
		if _, isObject := node.(map[string]any); !isObject {
			text, exact := asText(node)
			if text = strings.TrimFunc(text, func(r rune) bool { return r <= ' ' }); node == nil || text == "" && exact {
				return reading{}
			}
			return reading{[]string{text}, !exact}
		}
	}
	return reading{inexact: true}
}

// cutIndex reads "name[2]". The index is -1 where there is none.
func cutIndex(part string) (key string, index int, ok bool) {
	inner, indexed := strings.CutSuffix(part, "]")
	if !indexed {
		return part, -1, true
	}
	key, number, _ := strings.Cut(inner, "[")
	index, err := strconv.Atoi(strings.TrimSpace(number))
	return strings.TrimSpace(key), index, err == nil && index >= 0
}

// spellList prints a nested list as Java does: "[a, b]".
func spellList(list []any, unordered bool) reading {
	items := spell(list)
	switch {
	case len(list) == 0:
		return reading{}
	case items.inexact || unordered && len(list) > maxShuffled:
		return reading{inexact: true}
	case !unordered:
		return reading{texts: []string{"[" + strings.Join(items.texts, ", ") + "]"}}
	}
	var r reading
	for _, joined := range permutations(items.texts, ", ") {
		r.texts = append(r.texts, "["+joined+"]")
	}
	return r
}

// permutations joins the items in every order.
func permutations(items []string, separator string) (all []string) {
	if len(items) == 1 {
		return items
	}
	for i, item := range items {
		for _, rest := range permutations(slices.Concat(items[:i], items[i+1:]), separator) {
			all = append(all, item+separator+rest)
		}
	}
	return all
}

func matchAll(p *Policy, found reading) vote {
	switch {
	case len(found.texts) == 0 && !found.inexact:
		return sure(false) // Keycloak does not even compile the pattern
	case p.PatternDoubt != "":
		return mayThrow(p.PatternDoubt)
	case found.inexact:
		return unsure(p.Describe() + " matches " + Quote(p.Claim) + " as Java prints it, which only the server knows")
	}
	var count tally
	for _, text := range found.texts {
		count[p.regex.match(text)]++
	}
	switch {
	case count[Unknown] > 0:
		return unsure(p.Describe() + " reads a value with a line break or another character that Java's and Go's patterns treat differently")
	case count[Allow] > 0 && count[Deny] > 0:
		return unsure(p.Describe() + " depends on the order within " + Quote(p.Claim) + ", which can vary in Keycloak")
	}
	return sure(count[Allow] > 0)
}
