package uris

import (
	"cmp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

type segment struct {
	text string // the literal, or the placeholder's name
	wild bool
}

func isWild(s segment) bool { return s.wild }

// A shape is a set of paths that one row can match. Shapes are compared without regard to case, as rows are.
type shape struct {
	segments []segment
	rest     bool // one or more segments follow
}

// key is equal for shapes that have the same paths. It sorts a narrower shape before a wider one.
func (s shape) key() string {
	var key strings.Builder
	for _, seg := range s.segments {
		key.WriteString("\x00" + seg.key())
	}
	if s.rest {
		key.WriteString("\x00\xff")
	}
	return key.String()
}

const wildKey = "\xfe"

func (s segment) key() string {
	if s.wild {
		return wildKey
	}
	return strings.ToLower(s.text)
}

// meet returns the paths that two overlapping shapes share.
func (s shape) meet(other shape) shape {
	if len(s.segments) < len(other.segments) {
		s, other = other, s
	}
	both := shape{segments: slices.Clone(s.segments), rest: s.rest && other.rest}
	for i, seg := range other.segments {
		if both.segments[i].wild && !seg.wild {
			both.segments[i] = seg
		}
	}
	return both
}

// within reports whether an overlapping shape has all the paths of s.
func (s shape) within(other shape) bool {
	if len(other.segments) > len(s.segments) {
		return false
	}
	for i, seg := range other.segments {
		if s.segments[i].wild && !seg.wild {
			return false
		}
	}
	return true
}

// spelledLike reports whether a URI that holds s writes its literals in the same case.
func (s shape) spelledLike(u *uri) bool {
	for i, seg := range u.segments {
		if !seg.wild && seg.text != s.segments[i].text {
			return false
		}
	}
	return true
}

var placeholderName = lazy.Regexp(`^[\w-]+$`)

// path writes the shape as a row does.
func (s shape) path() string {
	var parts, taken []string
	unique := func(name string) string {
		for slices.Contains(taken, name) {
			name += "_"
		}
		taken = append(taken, name)
		return name
	}
	for _, seg := range s.segments {
		if seg.wild {
			seg.text = "{" + unique(cmp.Or(placeholderName().FindString(seg.text), "any")) + "}"
		}
		parts = append(parts, seg.text)
	}
	if s.rest {
		parts = append(parts, "{"+unique("rest")+"...}")
	}
	return "/" + strings.Join(parts, "/")
}
