package routes

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
)

// ErrUnlisted says that no row matches.
var ErrUnlisted = errors.New("the route is not listed")

// A Match is what guards a request.
type Match struct {
	Route            string // the row's method and path
	Resource, Scope  string
	Public, FailOpen bool
	Authenticated    bool // it needs a valid token, and has no pair

	// Attributes are those that the row fills in, or nil. Their values are strings.
	Attributes map[string]any

	// Hidden is a second row that the request must pass. It names the method, and this one does not.
	Hidden *Match
}

// Match finds the most specific row for a request. The path must be as it was sent: not decoded, and
// without the query. Any error means that the request must be denied, and the Match then holds at most
// the Route.
func (t *Table) Match(method, path string) (Match, error) {
	if err := CheckSpelling(method, path); err != nil {
		return Match{}, err
	}
	s := search{method: method, path: path}
	if t == nil || !t.root.walk(path[1:], s.visit) {
		return Match{}, ErrUnlisted
	}
	e := s.found
	if rival := s.rival(); rival != nil {
		return Match{}, fmt.Errorf("the path differs from %s only in case, escaping or a trailing slash, and that route is guarded differently", rival.route)
	}
	hidden := s.hidden()
	if t.unsure {
		s.noteCrossing(&t.root, e)
		s.noteCrossing(&t.root, s.wider)
	}
	for _, l := range s.unsure {
		if rival := l.doubt(method, e.rule); rival != nil {
			return Match{}, fmt.Errorf("the route is in doubt, because %s may be meant for it; correct that row's method", rival.place)
		}
	}
	if hidden != nil && e.rule.public {
		return Match{}, fmt.Errorf("the route is in doubt, because the public %s hides %s; give the public row a method", e.place, hidden.place)
	}
	m, err := e.match(path)
	if err != nil || hidden == nil {
		return m, err
	}
	second, err := hidden.match(path)
	if err != nil {
		return Match{Route: e.route}, err
	}
	m.FailOpen = m.FailOpen && second.FailOpen
	if second.Resource != m.Resource || second.Scope != m.Scope || !maps.Equal(second.Attributes, m.Attributes) {
		m.Hidden = &second
	}
	return m, nil
}

func (e *entry) match(path string) (Match, error) {
	if e.rule.deny {
		return Match{Route: e.route}, fmt.Errorf("%s denies every request", e.place)
	}
	if e.rule.denyMatching != nil && e.rule.denyMatching.MatchString(decode(path)) {
		return Match{Route: e.route}, fmt.Errorf(`the path matches the "deny_matching" of %s`, e.place)
	}
	resource, err := e.resource.Fill(func(name string) string { return e.value(path, name) })
	var attributes map[string]any
	if err == nil && e.attributes != nil {
		attributes, err = e.fillAttributes(path)
	}
	if err != nil {
		return Match{Route: e.route}, err
	}
	return Match{
		Route: e.route, Resource: resource, Scope: e.rule.scope, Attributes: attributes,
		Public: e.rule.public, Authenticated: e.rule.authenticated, FailOpen: e.rule.failOpen,
	}, nil
}

// A search visits the rows that match a path if case, escaping and a trailing slash are ignored,
// starting with the most specific. It stops at the first row that matches exactly. However lenient a
// router is, it picks either that row or one that the search passed on the way.
type search struct {
	method, path string
	passed       []*entry
	unsure       []*leaf // those that have an unknown method, and could win or tie
	found        *entry
	wider        *entry // if found has no method: the next row that names this one
}

// walk visits the leaves that match a path, most specific first, until visit returns true.
func (n *node) walk(left string, visit func(*leaf) bool) bool {
	if n == nil {
		return false
	}
	if left == "" {
		return visit(&n.exact) || visit(&n.rest)
	}
	text, left, _ := strings.Cut(left, "/")
	return n.literals != nil && n.literals[fold(text)].walk(left, visit) || n.wildcard.walk(left, visit) || visit(&n.rest)
}

func (s *search) visit(l *leaf) bool {
	s.note(l)
	rows := l.byMethod
	return s.try(rows[s.method]) || s.method == http.MethodHead && s.try(rows[http.MethodGet]) || s.try(rows[""])
}

func (s *search) note(l *leaf) {
	if l.unsure != nil {
		s.unsure = append(s.unsure, l)
	}
}

// noteCrossing notes the unknown methods on paths that cross e's. The search may stop before it reaches
// them, yet with the method corrected they would tie with e.
func (s *search) noteCrossing(root *node, e *entry) {
	if e == nil {
		return
	}
	root.walk(s.path[1:], func(l *leaf) bool {
		if l.unsure != nil && cross(&l.unsure[0].pattern, &e.pattern) {
			s.note(l)
		}
		return false
	})
}

// hidden returns the row that would have matched if the found one, which has no method, were not meant
// for this method. It returns nil if there is none, or if that row demands nothing more.
func (s *search) hidden() *entry {
	for _, l := range s.found.wider {
		s.note(l)
		if peers := l.naming(s.method); peers != nil {
			if s.wider = peers[0]; s.found.rule.satisfies(s.wider.rule) {
				return nil
			}
			return s.wider
		}
	}
	return nil
}

// try looks for an exact match among entries that all have the same rule.
func (s *search) try(peers []*entry) bool {
	for _, e := range peers {
		if e.spells(s.path) {
			s.found = e
			return true
		}
	}
	if len(peers) > 0 {
		s.passed = append(s.passed, peers[0])
	}
	return false
}

func (s *search) rival() *entry {
	for _, e := range s.passed {
		if e.rule != s.found.rule {
			return e
		}
	}
	return nil
}
