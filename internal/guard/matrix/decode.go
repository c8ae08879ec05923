package matrix

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
)

// A decoder goes on after a mistake, so that Lint can list them all.
type decoder struct {
	matrix   Matrix
	problems []Problem
	rowID    string
	idLines  map[string]int
	personas map[string]bool
	warned   map[string]bool // by message
}

func decode(root *yamlfile.Node) (*Matrix, []Problem) {
	d := decoder{idLines: map[string]int{}, personas: map[string]bool{}, warned: map[string]bool{}}
	if !d.ok(root.NeedVersion(1)) {
		return &d.matrix, d.problems
	}
	d.known(root, "version", "routes")
	if routes, err := root.Need("routes"); d.ok(err) {
		rows, err := routes.Items()
		d.ok(err)
		for _, row := range rows {
			d.row(row)
		}
	}
	return &d.matrix, d.problems
}

// ok reports whether err is nil, and records it as a problem if it is not.
func (d *decoder) ok(err error) bool {
	if err == nil {
		return true
	}
	at := &yamlfile.Error{Message: err.Error()}
	errors.As(err, &at)
	d.fail(at.Line, "%s", at.Message)
	return false
}

func (d *decoder) fail(line int, format string, args ...any) {
	d.problems = append(d.problems, Problem{Line: line, Row: d.rowID, Kind: KindSchema, Message: fmt.Sprintf(format, args...)})
}

// warn records a warning at the first place that earns it.
func (d *decoder) warn(line int, format string, args ...any) {
	if message := fmt.Sprintf(format, args...); !d.warned[message] {
		d.warned[message] = true
		d.matrix.Warnings = append(d.matrix.Warnings, Problem{Line: line, Row: d.rowID, Kind: KindSchema, Message: message, Warning: true})
	}
}

// known warns of a field that other tools may have added. One that looks like a known field is a
// mistake, because the row would silently lose what it says.
func (d *decoder) known(node *yamlfile.Node, known ...string) {
	fields, _ := node.Fields()
	for _, field := range fields {
		if slices.Contains(known, field.Name) {
			continue
		}
		// In {status: 403, reason:OK}, the missing space makes the value a part of the key.
		key, _, _ := strings.Cut(field.Name, ":")
		if meant := settings.Misspelt(key, known); meant != "" {
			d.fail(field.Line, "unknown field %s; did you mean %q?", yamlfile.QuoteKey(field.Name), meant)
		} else {
			d.warn(field.Line, "unknown field %s", yamlfile.QuoteKey(field.Name))
		}
	}
}

// reason returns "" for a reason that no check gives, so that the status alone counts.
func (d *decoder) reason(expectation *yamlfile.Node) string {
	reasons := names.Reasons()
	text := d.optional(expectation, "reason")
	if text == "" || slices.Contains(reasons, text) {
		return text
	}
	line := expectation.Get("reason").Line
	if meant := settings.Misspelt(text, reasons); meant != "" {
		d.fail(line, "unknown reason %.60q; did you mean %s?", text, meant)
	} else {
		d.warn(line, "unknown reason %.60q", text)
	}
	return ""
}

func (d *decoder) row(node *yamlfile.Node) {
	d.rowID = ""
	if _, err := node.Fields(); !d.ok(err) {
		return
	}
	d.rowID = d.required(node, "id")
	d.noteID(node)
	d.known(node, "id", "surface", "method", "path", "resource", "scope", "no_scope", "expectations", "notes", "migration_status")
	row := Row{
		ID: d.rowID, Surface: d.optional(node, "surface"),
		Method: d.method(node), Path: d.required(node, "path"),
		Resource: d.required(node, "resource"), Scope: d.scope(node),
		Pending:      d.oneOf(node, "migration_status", "migrated", "pending") == "pending",
		Expectations: d.expectations(node),
		Line:         node.Line, node: node,
	}
	d.matrix.Rows = append(d.matrix.Rows, row)
}

// scope returns names.NoScope only for the field no_scope, and never for text in a scope's place.
func (d *decoder) scope(row *yamlfile.Node) string {
	if node := row.Get("no_scope"); node != nil {
		if noScope, err := node.Bool(); d.ok(err) && noScope {
			if row.Get("scope") != nil {
				d.fail(node.Line, `"no_scope" is for a resource without scopes; remove either it or the scope`)
			}
			return names.NoScope
		}
	}
	scope := d.required(row, "scope")
	if scope == names.NoScope {
		d.fail(row.Get("scope").Line, "%v", names.Keycloak.CheckScope(scope))
		return ""
	}
	return scope
}

func (d *decoder) noteID(node *yamlfile.Node) {
	first, taken := d.idLines[d.rowID]
	if !taken {
		d.idLines[d.rowID] = node.Line
	} else if d.rowID != "" {
		message := fmt.Sprintf("the row at line %d has this id too; rename one", first)
		d.problems = append(d.problems, Problem{Line: node.Line, Row: d.rowID, Kind: KindDuplicateID, Message: message})
	}
}

func (d *decoder) method(node *yamlfile.Node) string {
	method := strings.ToUpper(d.required(node, "method"))
	if method == "RPC" {
		return MethodRPC
	}
	if strings.Trim(method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-") != "" {
		d.fail(node.Get("method").Line, `"method" must be one HTTP method, or rpc`)
	}
	return method
}

func (d *decoder) expectations(row *yamlfile.Node) []Expectation {
	node, err := row.Need("expectations")
	if !d.ok(err) {
		return nil
	}
	fields, err := node.Fields()
	if d.ok(err) && len(fields) == 0 {
		d.fail(node.Line, `"expectations" names no persona`)
	}
	expectations := make([]Expectation, 0, len(fields))
	for _, field := range fields {
		if !d.personas[field.Name] {
			d.personas[field.Name] = true
			d.matrix.Personas = append(d.matrix.Personas, field.Name)
		}
		expectations = append(expectations, d.expectation(field))
	}
	return expectations
}

func (d *decoder) expectation(field yamlfile.Field) Expectation {
	e, node := Expectation{Persona: field.Name, Line: field.Line}, field.Value
	if node.Kind != yamlfile.Map {
		d.fail(field.Line, "%.60q must be a map such as {status: 200}", field.Name)
		return e
	}
	d.known(node, "status", "reason", "skip_reason")
	if status, err := node.Need("status"); d.ok(err) {
		if e.Status, err = status.Int(); d.ok(err) && (e.Status < 100 || e.Status > 599) {
			d.fail(status.Line, `"status" must be from 100 to 599`)
		}
	}
	e.Reason = d.reason(node)
	e.SkipReason = d.optional(node, "skip_reason")
	return e
}

func (d *decoder) required(parent *yamlfile.Node, name string) string {
	if _, err := parent.Need(name); !d.ok(err) {
		return ""
	}
	return d.optional(parent, name)
}

// optional lets a field be absent, but not empty.
func (d *decoder) optional(parent *yamlfile.Node, name string) string {
	node := parent.Get(name)
	if node == nil {
		return ""
	}
	text, err := node.Text()
	if d.ok(err) && text == "" {
		d.fail(node.Line, "%q is empty", name)
	}
	return text
}

func (d *decoder) oneOf(parent *yamlfile.Node, name string, values ...string) string {
	text := d.optional(parent, name)
	if text != "" && !slices.Contains(values, text) {
		d.fail(parent.Get(name).Line, "%q must be one of %s", name, strings.Join(values, ", "))
	}
	return text
}
