package routes

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// MaxSegments is the limit of a row's path.
const MaxSegments = 64

// A kind says what a segment matches. A lower kind is more specific.
type kind byte

const (
	literal kind = iota
	wildcard
	rest
)

type segment struct {
	kind   kind
	text   string // the literal, or the placeholder's name
	folded string // of a literal
}

// A pattern is a row's path.
type pattern struct {
	segments []segment
	slash    bool // the path ends in a slash
}

func parsePattern(path string) (pattern, error) {
	if !strings.HasPrefix(path, "/") {
		return pattern{}, errors.New(`the path must start with "/"`)
	}
	if strings.HasSuffix(path, "/{$}") { // In a ServeMux pattern, "/{$}" means what a trailing slash means here.
		path = strings.TrimSuffix(path, "{$}")
	}
	p := pattern{slash: strings.HasSuffix(path, "/")}
	for left := path[1:]; left != ""; {
		var text string
		text, left, _ = strings.Cut(left, "/")
		s, err := parseSegment(text)
		switch {
		case err != nil:
			return p, err
		case len(p.segments) == MaxSegments:
			return p, fmt.Errorf("the path has more than %d segments", MaxSegments)
		case s.kind == rest && (left != "" || p.slash):
			return p, fmt.Errorf("%.60q must end the path", text)
		case s.kind != literal && p.position(s.text) >= 0:
			return p, fmt.Errorf("the path has two placeholders named %.60q", s.text)
		}
		p.segments = append(p.segments, s)
	}
	return p, nil
}

func parseSegment(text string) (segment, error) {
	var found []matrix.Placeholder
	around := matrix.ReplacePath(text, func(at matrix.Placeholder) string { found = append(found, at); return "" })
	switch {
	case len(found) == 1 && around == "" && found[0].Rest:
		return segment{kind: rest, text: found[0].Name}, nil
	case len(found) == 1 && around == "":
		return segment{kind: wildcard, text: found[0].Name}, nil
	case strings.ContainsAny(text, "{}[]*") || strings.HasPrefix(text, ":"):
		return segment{}, fmt.Errorf("%.60q is not a valid placeholder; write {name} for a whole segment, or {name...} for all that follows", text)
	case strings.Trim(text, ".") == "":
		return segment{}, errors.New("the path has an empty or dot segment")
	case strings.ContainsFunc(text, needsEscape):
		// Routers disagree on whether such a literal is compared before or after decoding.
		return segment{}, fmt.Errorf("%.60q may hold only ASCII letters, digits and %s; use a placeholder for other text", text, literalMarks)
	}
	return segment{kind: literal, text: text, folded: fold(text)}, nil
}

// IsLiteral reports whether a row's path can have this text as a segment that stands for itself.
func IsLiteral(text string) bool {
	s, err := parseSegment(text)
	return err == nil && s.kind == literal
}

const literalMarks = "-._~!$&'()+,=:@"

func needsEscape(r rune) bool { return !isAlphanumeric(r) && !strings.ContainsRune(literalMarks, r) }

func (p *pattern) hasRest() bool {
	return len(p.segments) > 0 && p.segments[len(p.segments)-1].kind == rest
}

func (p *pattern) position(name string) int {
	return slices.IndexFunc(p.segments, func(s segment) bool { return s.kind != literal && s.text == name })
}

// positional rewrites a template with the position of each placeholder instead of its name, so that
// rows compare equal whatever they call their placeholders.
func (p *pattern) positional(what string, t Template) (text string, err error) {
	text = t.expand(func(name string) string {
		at := p.position(name)
		if at < 0 {
			err = fmt.Errorf("%s uses {%.60s}, which the path does not have", what, name)
			return ""
		}
		return fmt.Sprintf("{%d %d}", at, p.segments[at].kind)
	})
	return text, err
}

// spells reports whether a path that matches leniently also matches exactly, in case, escaping and
// trailing slash.
func (p *pattern) spells(path string) bool {
	left, more := path[1:], true
	for _, s := range p.segments {
		if s.kind == rest {
			return more
		}
		var text string
		if text, left, more = strings.Cut(left, "/"); s.kind == literal && text != s.text {
			return false
		}
	}
	return more == p.slash
}

// value returns what a placeholder stands for in a path that matches.
func (p *pattern) value(path, name string) string {
	at, left := p.position(name), path[1:]
	for range at {
		_, left, _ = strings.Cut(left, "/")
	}
	if p.segments[at].kind != rest {
		left, _, _ = strings.Cut(left, "/")
	}
	return decode(left)
}
