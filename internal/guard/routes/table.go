// Package routes maps a request's method and path to the pair that guards it.
//
// Routers disagree on letter case, escapes and trailing slashes. So a table finds every row that
// some router could pick, and refuses the request where they would be guarded differently.
package routes

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

const maxRows = 100_000

// A Row is one line of a table, as it was written.
type Row struct {
	Method   string // empty for any; matrix.MethodRPC for a row that is no HTTP route
	Path     string
	Resource string
	Scope    string
	Scopes   map[string]string // by method, in place of Method and Scope
	Line     int               // zero if it comes from no file

	Public, Authenticated, FailOpen bool

	stray bool // see notRPC
}

// A rowError knows the line of the row at fault, which its text names too.
type rowError struct {
	line int
	error
}

// A Table is a checked set of rows. It never changes, and a nil Table lists nothing.
type Table struct {
	root      node
	rows      []Row
	needsKeys bool
	unsure    bool // some row has an unknown method
	slips     []slip
}

// A node is a path prefix. Literal segments are filed by their folded spelling.
type node struct {
	literals map[string]*node
	wildcard *node
	exact    leaf // the paths that end here
	rest     leaf // those that go on with {rest...}
}

// An entry is a row for one method.
type entry struct {
	pattern
	method   string
	route    string // for the audit trail
	place    string // for errors
	resource Template
	rule     rule
	line     int

	unsure bool     // the method is unknown
	meant  []string // what an unknown method may stand for; nil for any
	wider  []*leaf  // of a row without a method: the wider rows that name one, most specific first
}

// A rule is what a row demands. Rows with equal rules guard every request alike.
type rule struct {
	resource                        string // with positions in place of the placeholders' names
	scope                           string
	public, authenticated, failOpen bool
}

// satisfies reports whether every request that passes r is sure to pass the other rule.
func (r rule) satisfies(other rule) bool {
	switch {
	case other.public:
		return true
	case other.authenticated: // No check of a pair lets a bad token through, even on a fail-open route.
		return !r.public
	}
	return r.resource == other.resource && r.scope == other.scope && (other.failOpen || !r.failOpen)
}

// New checks the rows and returns their table.
func New(rows []Row) (*Table, error) {
	if len(rows) > maxRows {
		return nil, fmt.Errorf("there are %d routes, and the limit is %d", len(rows), maxRows)
	}
	t := &Table{rows: slices.Clone(rows)}
	var all []*entry
	for i := range t.rows {
		row := &t.rows[i]
		row.Scopes = maps.Clone(row.Scopes)
		entries, err := row.entries(row.place(i))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", row.place(i), err)
		}
		all = append(all, entries...)
		t.needsKeys = t.needsKeys || row.FailOpen || row.Authenticated
	}
	for _, e := range all {
		if err := t.root.add(e); err != nil {
			return nil, err
		}
		t.unsure = t.unsure || e.unsure
	}
	if err := t.findCrossing(all); err != nil {
		return nil, err
	}
	t.findSlips(all)
	return t, nil
}

// Len is the number of rows.
func (t *Table) Len() int { return len(t.rows) }

// NeedsKeys reports whether any row has tokens verified in process, as fail-open and authenticated rows do.
func (t *Table) NeedsKeys() bool { return t != nil && t.needsKeys }

// RPC returns the rows whose method is rpc. Their paths are as written, and not compared.
func (t *Table) RPC() []Row {
	return slices.DeleteFunc(slices.Clone(t.rows), func(row Row) bool { return !row.isRPC() })
}

// CheckNames returns an error for the first row whose names the given rules would always deny. New
// checks names only against the most permissive rules.
func (t *Table) CheckNames(rules names.Rules) error {
	for i := range t.rows {
		if err := t.rows[i].checkNames(rules); err != nil {
			return fmt.Errorf("%s: %w", t.rows[i].place(i), err)
		}
	}
	return nil
}

func (r *Row) isRPC() bool { return strings.EqualFold(r.Method, matrix.MethodRPC) }

func (r *Row) needsPair() bool { return !r.Public && !r.Authenticated }

func (r *Row) place(index int) string {
	if r.Line > 0 {
		return fmt.Sprintf("line %d (%.100q)", r.Line, r.Path)
	}
	return fmt.Sprintf("route %d (%.100q)", index+1, r.Path)
}

func (r *Row) scopes() map[string]string {
	if len(r.Scopes) > 0 {
		return r.Scopes
	}
	return map[string]string{r.Method: r.Scope}
}

func (r *Row) checkFields() error {
	describesCheck := r.Resource != "" || r.Scope != "" || len(r.Scopes) > 0 || r.FailOpen
	switch {
	case r.Public && r.Authenticated:
		return errors.New("a route cannot be both public and authenticated; remove one")
	case r.Public && describesCheck:
		return errors.New("a public route takes no resource, scope or fail_open")
	case r.Authenticated && describesCheck:
		return errors.New("an authenticated route takes no resource, scope or fail_open")
	case len(r.Scopes) > 0 && (r.Method != "" || r.Scope != ""):
		return errors.New(`"scopes" replaces "method" and "scope"; remove those two`)
	case r.needsPair() && (r.Resource == "" || r.Scope == "" && len(r.Scopes) == 0):
		return errors.New(`give a resource and a scope, or "authenticated: true", or "public: true"`)
	}
	return r.checkNames(names.Keycloak)
}

func (r *Row) checkNames(rules names.Rules) error {
	if !r.needsPair() {
		return nil
	}
	resource, err := ParseTemplate(r.Resource)
	if err != nil {
		return err
	}
	sample := resource.expand(func(string) string { return "x" })
	for _, scope := range r.scopes() {
		if strings.ContainsAny(scope, "{}") {
			return errors.New("a scope cannot have placeholders")
		}
		if err := rules.Check(sample, scope); err != nil {
			return err
		}
	}
	return nil
}

func (r *Row) entries(place string) ([]*entry, error) {
	if err := r.checkFields(); err != nil || r.isRPC() {
		return nil, err
	}
	p, err := parsePattern(r.Path)
	if err != nil {
		return nil, err
	}
	resource, err := ParseTemplate(r.Resource)
	if err != nil {
		return nil, err
	}
	positional, err := p.positional(resource)
	if err != nil {
		return nil, err
	}
	var entries []*entry
	scopes := r.scopes()
	for _, written := range slices.Sorted(maps.Keys(scopes)) {
		method := strings.ToUpper(written)
		if !isMethod(method) && (method != "" || len(r.Scopes) > 0) {
			return nil, fmt.Errorf("%.40q is not one HTTP method; leave the method out to mean any", written)
		}
		if r.stray {
			method = notRPC
		}
		e := &entry{
			pattern: p, method: method, route: strings.TrimSpace(method + " " + r.Path), place: place, line: r.Line,
			resource: resource, rule: rule{positional, scopes[written], r.Public, r.Authenticated, r.FailOpen},
		}
		if e.unsure = method != "" && !slices.Contains(realMethods, method); e.unsure {
			e.meant = meantBy(method)
		}
		entries = append(entries, e)
	}
	return entries, nil
}

func (n *node) add(e *entry) error {
	for _, s := range e.segments {
		if s.kind != rest {
			n = n.child(s)
		}
	}
	l := &n.exact
	if e.hasRest() {
		l = &n.rest
	}
	if l.byMethod == nil {
		l.byMethod = map[string][]*entry{}
	}
	peers := l.byMethod[e.method]
	if len(peers) > 0 && peers[0].rule != e.rule {
		return rowError{e.line, fmt.Errorf("%s and %s match the same requests and guard them differently; remove one", peers[0].place, e.place)}
	}
	if e.unsure && len(peers) == 0 {
		l.unsure = append(l.unsure, e)
	}
	l.byMethod[e.method] = append(peers, e)
	return nil
}

func (n *node) child(s segment) *node {
	if s.kind == wildcard {
		if n.wildcard == nil {
			n.wildcard = &node{}
		}
		return n.wildcard
	}
	if n.literals == nil {
		n.literals = map[string]*node{}
	}
	if n.literals[s.folded] == nil {
		n.literals[s.folded] = &node{}
	}
	return n.literals[s.folded]
}
