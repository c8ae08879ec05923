// Package routes maps a request's method and path to the pair that guards it.
//
// Routers disagree on letter case, escapes and trailing slashes. So a table finds every row that
// some router could pick, and refuses the request where they would be guarded differently.
package routes

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/umaauthz"
)

// MaxRows is the limit of a table.
const MaxRows = 100_000

// A Row is one line of a table, as it was written.
type Row struct {
	Method   string // empty for any; matrix.MethodRPC for a row that is no HTTP route
	Path     string
	Resource string
	Scope    string            // names.NoScope for a resource without scopes
	Scopes   map[string]string // by method, in place of Method and Scope
	Line     int               // zero if it comes from no file

	Attributes map[string]string // the values may use the path's placeholders

	Public, Authenticated, FailOpen bool

	Deny         bool           // refuse every request
	DenyMatching *regexp.Regexp // refuse a request whose decoded path matches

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

	attributes []attribute

	unsure bool     // the method is unknown
	meant  []string // what an unknown method may stand for; nil for any
	wider  []*leaf  // of a row without a method: the wider rows that name one, most specific first
}

// A rule is what a row demands. Rows with equal rules guard every request alike.
type rule struct {
	resource                        string // with positions in place of the placeholders' names
	scope                           string
	attributes                      string // see parseAttributes
	public, authenticated, failOpen bool
	deny                            bool
	denyMatching                    *regexp.Regexp // the rows of one file share it if they write it alike
}

// satisfies reports whether every request that passes r is sure to pass the other rule.
func (r rule) satisfies(other rule) bool {
	switch {
	case r.deny:
		return true
	case other.deny, other.denyMatching != nil && other.denyMatching != r.denyMatching:
		return false
	case other.public:
		return true
	case other.authenticated: // No check of a pair lets a bad token through, even on a fail-open route.
		return !r.public && (other.attributes == "" || other.attributes == r.attributes)
	}
	return r.resource == other.resource && r.scope == other.scope && r.attributes == other.attributes && (other.failOpen || !r.failOpen)
}

// New checks the rows and returns their table.
func New(rows []Row) (*Table, error) {
	if len(rows) > MaxRows {
		return nil, fmt.Errorf("there are %d routes, and the limit is %d", len(rows), MaxRows)
	}
	t := &Table{rows: slices.Clone(rows)}
	var all []*entry
	for i := range t.rows {
		row := &t.rows[i]
		row.Scopes, row.Attributes = maps.Clone(row.Scopes), maps.Clone(row.Attributes)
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

func (r *Row) isRPC() bool { return strings.EqualFold(r.Method, matrix.MethodRPC) }

func (r *Row) needsPair() bool { return !r.Public && !r.Authenticated && !r.Deny }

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
	case r.Deny && (describesCheck || r.Public || r.Authenticated || len(r.Attributes) > 0 || r.DenyMatching != nil):
		return errors.New(`a route with "deny: true" takes only a path and a method`)
	case r.Public && len(r.Attributes) > 0:
		return errors.New("a public route makes no check, so it takes no attributes")
	case r.Authenticated && r.engineAttribute() != "":
		return errors.New("an authenticated route asks no engine, so it takes no attribute but " + umaauthz.AttributeTenant)
	case r.Public && r.Authenticated:
		return errors.New("a route cannot be both public and authenticated; remove one")
	case r.Public && describesCheck:
		return errors.New("a public route takes no resource, scope or fail_open")
	case r.Authenticated && describesCheck:
		return errors.New("an authenticated route takes no resource, scope or fail_open")
	case len(r.Scopes) > 0 && (r.Method != "" || r.Scope != ""):
		return errors.New(`"scopes" replaces "method" and "scope"; remove those two`)
	case r.needsPair() && (r.Resource == "" || r.Scope == "" && len(r.Scopes) == 0):
		return errors.New(`give a resource and a scope, or "authenticated: true", or "public: true"; a resource without scopes takes "no_scope: true"`)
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
		if err := rules.CheckAsked(sample, scope); err != nil {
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
	positional, err := p.positional("the resource", resource)
	if err != nil {
		return nil, err
	}
	demands := rule{
		resource: positional, public: r.Public, authenticated: r.Authenticated, failOpen: r.FailOpen,
		deny: r.Deny, denyMatching: r.DenyMatching,
	}
	var attributes []attribute
	if attributes, demands.attributes, err = parseAttributes(r.Attributes, &p); err != nil {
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
		demands.scope = scopes[written]
		e := &entry{
			pattern: p, method: method, route: strings.TrimSpace(method + " " + r.Path), place: place, line: r.Line,
			resource: resource, attributes: attributes, rule: demands,
		}
		if e.unsure = method != "" && !IsKnownMethod(method); e.unsure {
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
