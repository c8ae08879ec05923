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
	found        *entry
}

func (s *search) walk(n *node, left string) bool {
	if n == nil {
		return false
	}
	if left == "" {
		return s.visit(n.exact) || s.visit(n.rest)
	}
	text, left, _ := strings.Cut(left, "/")
	return n.literals != nil && s.walk(n.literals[fold(text)], left) || s.walk(n.wildcard, left) || s.visit(n.rest)
}

func (s *search) visit(leaf map[string][]*entry) bool {
	return s.try(leaf[s.method]) || s.method == http.MethodHead && s.try(leaf[http.MethodGet]) || s.try(leaf[""])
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
