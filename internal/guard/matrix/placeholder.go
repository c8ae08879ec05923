package matrix

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// A Placeholder is a variable part of a path: [id] or {id} for one segment, and [...rest],
// [[...rest]] or {rest...} for all that follows.
type Placeholder struct {
	Name string
	Rest bool
}

var (
	inPath     = lazy.Regexp(`\[\[\.\.\.[\w-]+\]\]|\[(\.\.\.)?[\w-]+\]|\{[\w-]+(\.\.\.)?\}`)
	inResource = lazy.Regexp(`\{[\w-]+\}`)
)

// ReplacePath replaces each placeholder of a path. A query is left alone, as in ?filter[name]=x.
func ReplacePath(path string, replace func(Placeholder) string) string {
	end := strings.IndexByte(path, '?')
	if end < 0 {
		end = len(path)
	}
	return replaceAll(inPath(), path[:end], replace) + path[end:]
}

// ReplaceResource replaces each {name} of a resource such as "dynamic_agent:{id}".
func ReplaceResource(resource string, replace func(Placeholder) string) string {
	return replaceAll(inResource(), resource, replace)
}

func replaceAll(pattern *regexp.Regexp, text string, replace func(Placeholder) string) string {
	if !strings.ContainsAny(text, "[{") {
		return text
	}
	return pattern.ReplaceAllStringFunc(text, func(match string) string {
		return replace(Placeholder{Name: strings.Trim(match, "[]{}."), Rest: strings.Contains(match, "...")})
	})
}

// Params give placeholders their values. The key "ROW.NAME" applies to one row only, and takes
// precedence over "NAME".
type Params map[string]string

// Resource returns a row's resource with the values filled in, or the name of one that is missing.
func (p Params) Resource(row *Row) (resource, missing string) {
	resource = ReplaceResource(row.Resource, func(at Placeholder) string { return p.value(row, at, &missing) })
	return resource, missing
}

// Path returns a row's path with the values escaped and filled in, or the name of one that is missing.
func (p Params) Path(row *Row) (path, missing string) {
	path = ReplacePath(row.Path, func(at Placeholder) string {
		escaped := url.PathEscape(p.value(row, at, &missing))
		if at.Rest {
			return strings.ReplaceAll(escaped, "%2F", "/")
		}
		return escaped
	})
	return path, missing
}

func (p Params) value(row *Row, at Placeholder, missing *string) string {
	value, ok := p[row.ID+"."+at.Name]
	if !ok {
		value, ok = p[at.Name]
	}
	if !ok && *missing == "" {
		*missing = at.Name
	}
	return value
}
