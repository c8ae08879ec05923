package names

import (
	"errors"
	"fmt"
	"strings"
)

// A Pattern is a resource and a scope. Either may be "*", and a resource may be "kind:*".
type Pattern struct{ Resource, Scope string }

// ParsePattern reads "resource#scope", "resource:scope" or "*". Without a "#", the last colon divides.
func ParsePattern(text string) (Pattern, error) {
	text = strings.TrimSpace(text)
	if text == "*" {
		return Pattern{"*", "*"}, nil
	}
	at := strings.IndexByte(text, '#')
	if at < 0 {
		at = strings.LastIndexByte(text, ':')
	}
	if at <= 0 || at == len(text)-1 {
		return Pattern{}, errors.New("must be resource:scope or resource#scope")
	}
	p := Pattern{Resource: text[:at], Scope: text[at+1:]}
	if (p.Resource != "*" && strings.Contains(strings.TrimSuffix(p.Resource, ":*"), "*")) ||
		(p.Scope != "*" && strings.Contains(p.Scope, "*")) {
		return Pattern{}, errors.New("may use * only for a whole resource, a whole scope, or as in agent:*#view")
	}
	return p, nil
}

// Matches reports whether the pattern covers a pair.
func (p Pattern) Matches(resource, scope string) bool {
	if p.Scope != "*" && p.Scope != scope {
		return false
	}
	if prefix, wild := strings.CutSuffix(p.Resource, "*"); wild {
		return len(resource) > len(prefix) && strings.HasPrefix(resource, prefix)
	}
	return p.Resource == resource
}

// AnyMatches reports whether one of the texts covers a pair. A text that is no pattern covers nothing.
func AnyMatches(texts []string, resource, scope string) bool {
	for _, text := range texts {
		if p, err := ParsePattern(text); err == nil && p.Matches(resource, scope) {
			return true
		}
	}
	return false
}

// ParseResources reads patterns of resources, each a name, "kind:*" or "*". They match any scope. One
// that no name under these rules could match is a slip.
func (r Rules) ParseResources(texts []string) (patterns []Pattern, err error) {
	for i, text := range texts {
		p, err := ParsePattern(text + "#*")
		if err != nil {
			return nil, fmt.Errorf("pattern %d must be a resource's name, such as rag, or a kind, such as doc:*", i+1)
		}
		if err := r.CheckResource(strings.ReplaceAll(text, "*", "x")); err != nil {
			return nil, fmt.Errorf("pattern %d would match nothing: %w", i+1, err)
		}
		patterns = append(patterns, p)
	}
	return patterns, nil
}
