package uris

import (
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A uri is one URI of a resource, as Keycloak reads it.
type uri struct {
	text  string
	owner *target

	segments     []segment // without a final "/*"
	placeholders int
	prefix       bool   // it ends in "/*"
	slash        bool   // it ends in "/"
	suffix       string // ".html" for "/*.html"

	vague bool // the segments only cover the URI's paths
	notes []Note
}

var placeholder = lazy.Regexp(`^\{[^{}*]+\}$`)

// parse fills in the URI's meaning, and returns the shapes that together hold its paths.
func (u *uri) parse() []shape {
	text := u.text
	_, ending, found := strings.Cut(text, "/*.")
	if !found {
		ending, found = strings.CutPrefix(text, "*.") // Keycloak never matches this, but the intent is plain.
	}
	if found && !strings.HasSuffix(text, "*") {
		u.suffix = "." + ending
		u.note(KindSuffix, "Keycloak matches this ending in every folder, which a row cannot do, so the wider rows refuse paths that end so")
		if !strings.Contains(text, "{") {
			return nil
		}
	}
	switch {
	case strings.HasPrefix(text, "/"):
	case strings.IndexAny(text, "*{$") == 0:
		u.cover("it does not start with a slash, and may match any path")
		text = "/*"
	default:
		u.note(KindNeverMatches, "it does not start with a slash, so it matches no path and has no row")
		return nil
	}
	text, u.prefix = strings.CutSuffix(text, "/*")
	if !u.prefix {
		text, u.slash = strings.CutSuffix(text, "/")
	}
	u.parseSegments(strings.Split(text, "/")[1:])
	if u.slash && u.placeholders > 0 {
		const why = "Keycloak drops a path's final slash before it tries a pattern, so this one never matches"
		if slices.Contains(u.owner.URIs, text) {
			u.note(KindNeverMatches, why)
			return nil
		}
		u.cover(why)
	}
	u.slash = u.slash && len(u.segments) > 0
	if u.prefix {
		return []shape{{segments: u.segments}, {segments: u.segments, rest: true}} // "/a/*" also matches "/a".
	}
	return []shape{{segments: u.segments}}
}

func (u *uri) parseSegments(texts []string) {
	for i, text := range texts {
		switch {
		case i == routes.MaxSegments-1,
			i == len(texts)-1 && strings.HasSuffix(text, "*"),
			strings.Contains(text, "${") || strings.Count(text, "{") != strings.Count(text, "}"):
			u.cover("a row cannot say where this pattern ends")
			u.prefix, u.slash = true, false
			return
		case routes.IsLiteral(text):
			u.segments = append(u.segments, segment{text: text})
		case placeholder().MatchString(text):
			u.segments = append(u.segments, segment{text: strings.Trim(text, "{}"), wild: true})
			u.placeholders++
		default:
			u.cover("a row's segment is either plain ASCII text or one whole placeholder")
			u.segments = append(u.segments, segment{wild: true})
		}
	}
}

func (u *uri) cover(why string) {
	u.vague = true
	u.note(KindPattern, why+"; the paths that it may stand for are denied")
}

// note keeps the first note of each kind.
func (u *uri) note(kind Kind, message string) {
	if !slices.ContainsFunc(u.notes, func(n Note) bool { return n.Kind == kind }) {
		u.notes = append(u.notes, Note{URI: u.text, Resource: u.owner.Name, Kind: kind, Message: message})
	}
}

// denies reports whether no row may serve a path that Keycloak could give to this URI.
func (u *uri) denies() bool { return u.vague || u.owner.refusal != "" }

func (u *uri) isLiteral() bool { return !u.prefix && !slices.ContainsFunc(u.segments, isWild) }

// length counts segments as Keycloak does when it compares two patterns.
func (u *uri) length() int {
	if u.prefix {
		return len(u.segments) + 1
	}
	return len(u.segments)
}
