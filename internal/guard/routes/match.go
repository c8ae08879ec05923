package routes

import (
	"errors"
	"fmt"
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
	if t == nil || !s.walk(&t.root, path[1:]) {
		return Match{}, ErrUnlisted
	}
	e := s.found
	if rival := s.rival(); rival != nil {
		return Match{}, fmt.Errorf("the path differs from %s only in case, escaping or a trailing slash, and that route is guarded differently", rival.route)
	}
	hidden := s.hidden()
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
	if second.Resource != m.Resource || second.Scope != m.Scope {
		m.Hidden = &second
	}
	return m, nil
}

func (e *entry) match(path string) (Match, error) {
	resource, err := e.resource.Fill(func(name string) string { return e.value(path, name) })
	if err != nil {
		return Match{Route: e.route}, err
	}
	return Match{Route: e.route, Resource: resource, Scope: e.rule.scope, Public: e.rule.public, FailOpen: e.rule.failOpen}, nil
}

// A search visits the rows that match a path if case, escaping and a trailing slash are ignored,
// starting with the most specific. It stops at the first row that matches exactly. However lenient a
// router is, it picks either that row or one that the search passed on the way.
type search struct {
	method, path string
	passed       []*entry
	unsure       []*leaf // those on the way that have an unknown method
	found        *entry
}

func (s *search) walk(n *node, left string) bool {
	if n == nil {
		return false
	}
	if left == "" {
		return s.visit(&n.exact) || s.visit(&n.rest)
	}
	text, left, _ := strings.Cut(left, "/")
	return n.literals != nil && s.walk(n.literals[fold(text)], left) || s.walk(n.wildcard, left) || s.visit(&n.rest)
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

// hidden returns the row that would have matched if the found one, which has no method, were not meant
// for this method. It returns nil if there is none, or if that row demands nothing more.
func (s *search) hidden() *entry {
	for _, l := range s.found.wider {
		s.note(l)
		if peers := l.naming(s.method); peers != nil {
			if s.found.rule.satisfies(peers[0].rule) {
				return nil
			}
			return peers[0]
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
