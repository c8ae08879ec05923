package rules

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
)

const (
	maxRows     = 100_000
	maxWildRows = 1000 // of one kind; a name is compared with each
)

// ErrUnlisted is the error of a name that no row matches.
var ErrUnlisted = errors.New("no row of the rules matches it")

// ToUse returns the pair that a caller needs in order to use a tool, a prompt or a resource. argument
// gives a text argument of the call. Any error means that the call must be denied.
func (r *Rules) ToUse(kind Kind, name string, argument func(name string) string) (names.Pair, error) {
	row, err := r.tables[kind].find(kind, name)
	if err != nil {
		return names.Pair{}, err
	}
	return row.pair(name, argument)
}

// ToSee is ToUse where there are no arguments, as in a list. A zero pair without an error says that the
// pair depends on them, and that the row has none in its place.
func (r *Rules) ToSee(kind Kind, name string) (names.Pair, error) {
	row, err := r.tables[kind].find(kind, name)
	switch {
	case err != nil:
		return names.Pair{}, err
	case row.needsArgument:
		return row.listIf, nil
	}
	return row.pair(name, nil)
}

// A pattern is a whole name, or the text before and after its "*".
type pattern struct {
	prefix, suffix string
	wild           bool
}

func (p pattern) String() string {
	if !p.wild {
		return p.prefix
	}
	return p.prefix + "*" + p.suffix
}

func (p pattern) matches(name string) bool {
	return len(name) >= len(p.prefix)+len(p.suffix) && strings.HasPrefix(name, p.prefix) && strings.HasSuffix(name, p.suffix)
}

// covers reports whether p matches every name that the other does.
func (p pattern) covers(other pattern) bool {
	return strings.HasPrefix(other.prefix, p.prefix) && strings.HasSuffix(other.suffix, p.suffix)
}

// with returns the pattern of p's start and the other's end, and whether both cover that.
func (p pattern) with(other pattern) (both pattern, overlap bool) {
	both = pattern{p.prefix, other.suffix, true}
	return both, p.covers(both) && other.covers(both)
}

// TieBreakers returns the rows that a file with these names must also have, so that no two tie.
func TieBreakers(written []string) (more []string) {
	var wild []pattern
	listed := map[pattern]bool{}
	for _, text := range written {
		if prefix, suffix, found := strings.Cut(text, "*"); found && len(wild) < maxWildRows {
			wild = append(wild, pattern{prefix, suffix, true})
			listed[wild[len(wild)-1]] = true
		}
	}
	for _, a := range wild {
		for _, b := range wild {
			if both, overlap := a.with(b); overlap && !listed[both] && len(more) < maxWildRows {
				more, listed[both] = append(more, both.String()), true
			}
		}
	}
	return more
}

// A table has the rows of one kind.
type table struct {
	byPattern map[pattern]*row
	byFolded  map[string]*row // the rows without "*"
	wild      []*row          // longest first, so a row comes before those that cover it
}

func (t *table) add(r *row) error {
	if t.byPattern == nil {
		t.byPattern, t.byFolded = map[pattern]*row{}, map[string]*row{}
	}
	if earlier := t.byPattern[r.pattern]; earlier != nil {
		return yamlfile.Errorf(r.line, "line %d already lists the %s %.100q; remove one", earlier.line, r.kind, r.pattern)
	}
	switch t.byPattern[r.pattern] = r; {
	case !r.pattern.wild:
		t.byFolded[trimEnd(r.folded.prefix)] = r
	case len(t.wild) == maxWildRows:
		return yamlfile.Errorf(r.line, `more than %d %ss hold "*"`, maxWildRows, r.kind)
	default:
		length := func(r *row) int { return len(r.pattern.prefix) + len(r.pattern.suffix) }
		at, _ := slices.BinarySearchFunc(t.wild, r, func(a, b *row) int { return length(b) - length(a) })
		t.wild = slices.Insert(t.wild, at, r)
	}
	return nil
}

// findTie looks for two rows such as "jira_*" and "*_delete", without a third for the names that both match.
func (t *table) findTie() error {
	for _, a := range t.wild {
		for _, b := range t.wild {
			if both, overlap := a.pattern.with(b.pattern); overlap && t.byPattern[both] == nil {
				return yamlfile.Errorf(max(a.line, b.line), "%.100q (line %d) and %.100q (line %d) tie, since neither is more specific; add a row for %.200q",
					a.pattern, a.line, b.pattern, b.line, both)
			}
		}
	}
	return nil
}

// find returns the most specific row. A name under a wide row must not be another spelling of one that
// a narrower row guards, since the server might take it for that.
func (t *table) find(kind Kind, name string) (*row, error) {
	folded, err := fold(kind, name)
	if err != nil {
		return nil, err
	}
	if exact := t.byPattern[pattern{prefix: name}]; exact != nil {
		return exact, nil
	}
	at := slices.IndexFunc(t.wild, func(r *row) bool { return r.pattern.matches(name) })
	if at < 0 {
		return nil, ErrUnlisted
	}
	found, trimmed := t.wild[at], trimEnd(folded)
	if !found.folded.matches(folded) {
		return nil, fmt.Errorf("only its query, fragment or parameters make it match line %d of the rules", found.line)
	}
	rival, readings := t.byFolded[trimmed], []string{folded, trimmed, trimmed + "/"}
	for _, other := range t.wild {
		if (other.pattern.matches(name) || slices.ContainsFunc(readings, other.folded.matches)) && !other.pattern.covers(found.pattern) {
			rival = other
		}
	}
	if rival != nil {
		return nil, fmt.Errorf("it matches line %d of the rules, and a server could take it for what line %d guards; give it a row of its own", found.line, rival.line)
	}
	return found, nil
}
