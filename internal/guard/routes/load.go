package routes

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// Load reads a routes file or an access matrix. Its errors name the file and the line.
func Load(path string) (*Table, error) { return yamlfile.Load(path, matrix.MaxFileSize, fromNode) }

// Parse is Load for a file's bytes.
func Parse(data []byte) (*Table, error) {
	return yamlfile.LoadBytes(data, matrix.MaxFileSize, fromNode)
}

func fromNode(root *yamlfile.Node) (*Table, error) {
	rows, errs := readRows(root)
	if len(errs) > 0 {
		return nil, errs[0]
	}
	return New(rows)
}

// readRows returns the rows that it could read, and the errors of the others.
func readRows(root *yamlfile.Node) (rows []Row, errs []error) {
	var items []*yamlfile.Node
	var err error
	if matrix.Is(root) {
		rows, err = matrixRows(root)
	} else {
		items, err = plainItems(root)
	}
	if err != nil {
		return nil, []error{err}
	}
	compiled := expressions{}
	for _, item := range items {
		if row, err := plainRow(item, compiled); err != nil {
			errs = append(errs, err)
		} else {
			rows = append(rows, row)
		}
	}
	return rows, errs
}

func matrixRows(root *yamlfile.Node) ([]Row, error) {
	m, err := matrix.FromNode(root)
	if err != nil {
		return nil, err
	}
	// A guard must not pass over a field, which may be meant to restrict the route.
	if len(m.Warnings) > 0 {
		return nil, yamlfile.Errorf(m.Warnings[0].Line, "%s; a guard takes only a matrix without unknown fields and reasons", m.Warnings[0].Text())
	}
	rows := make([]Row, len(m.Rows))
	for i, row := range m.Rows {
		path, _, _ := strings.Cut(row.Path, "?") // The query is for the test's request.
		rows[i] = Row{Method: row.Method, Path: path, Resource: row.Resource, Scope: row.Scope, Line: row.Line}
	}
	return rows, nil
}

func plainItems(root *yamlfile.Node) ([]*yamlfile.Node, error) {
	if err := cmp.Or(root.NeedVersion(1), root.Only("version", "routes")); err != nil {
		return nil, err
	}
	list, err := root.Need("routes")
	if err != nil {
		return nil, err
	}
	return list.Items()
}

func plainRow(node *yamlfile.Node, compiled expressions) (Row, error) {
	row := Row{Line: node.Line}
	if err := node.Only("method", "path", "resource", "scope", "scopes", "no_scope", "attributes",
		"public", "authenticated", "fail_open", "deny", "deny_matching"); err != nil {
		return row, err
	}
	if scope := node.Get("scope"); scope != nil && scope.Kind == yamlfile.Map {
		return row, yamlfile.Errorf(scope.Line, `write "scopes" to give a scope for each method`)
	}
	_, noPath := node.Need("path")
	err := cmp.Or(noPath,
		readText(node, "method", &row.Method), readText(node, "path", &row.Path),
		readText(node, "resource", &row.Resource), readText(node, "scope", &row.Scope),
		readBool(node, "public", &row.Public), readBool(node, "authenticated", &row.Authenticated),
		readBool(node, "fail_open", &row.FailOpen), readBool(node, "deny", &row.Deny),
		readMap(node, "scopes", &row.Scopes), readMap(node, "attributes", &row.Attributes),
		compiled.read(node, "deny_matching", &row.DenyMatching))
	if err != nil {
		return row, err
	}
	return row, readNoScope(node, &row)
}

// readNoScope sees to it that only the field no_scope asks without a scope, and no text in a scope's place.
func readNoScope(node *yamlfile.Node, row *Row) error {
	for _, scope := range row.scopes() {
		if scope == names.NoScope {
			return yamlfile.Errorf(node.Line, "%v", names.Keycloak.CheckScope(scope))
		}
	}
	var noScope bool
	if err := readBool(node, "no_scope", &noScope); err != nil || !noScope {
		return err
	}
	if row.Scope != "" || row.Scopes != nil {
		return yamlfile.Errorf(node.Line, `"no_scope" is for a resource without scopes; remove either it or the scope`)
	}
	row.Scope = names.NoScope
	return nil
}

// expressions holds a file's regular expressions by their text, so that rows which write one alike compare
// equal.
type expressions map[string]*regexp.Regexp

func (compiled expressions) read(parent *yamlfile.Node, name string, into **regexp.Regexp) (err error) {
	var text string
	if err = readText(parent, name, &text); err != nil || text == "" {
		return err
	}
	if compiled[text] == nil {
		if compiled[text], err = regexp.Compile(text); err != nil {
			return yamlfile.Errorf(parent.Get(name).Line, "%q is not a regular expression: %.200s", name, err)
		}
	}
	*into = compiled[text]
	return nil
}

// readText refuses an empty value, or `method: ""` would widen a row to every method.
func readText(parent *yamlfile.Node, name string, into *string) (err error) {
	node := parent.Get(name)
	if node == nil {
		return nil
	}
	if *into, err = node.Text(); err == nil && *into == "" {
		return yamlfile.Errorf(node.Line, "%q is empty", name)
	}
	return err
}

func readBool(parent *yamlfile.Node, name string, into *bool) (err error) {
	if node := parent.Get(name); node != nil {
		*into, err = node.Bool()
	}
	return err
}

func readMap(parent *yamlfile.Node, name string, into *map[string]string) error {
	node := parent.Get(name)
	if node == nil {
		return nil
	}
	fields, err := node.Fields()
	if err != nil {
		return err
	}
	*into = make(map[string]string, len(fields))
	for _, field := range fields {
		if name == "attributes" && field.Value.Kind == yamlfile.Map {
			return yamlfile.Errorf(field.Line, `an attribute's value must be text; put a placeholder in quotes, as in "{id}"`)
		}
		if (*into)[field.Name], err = field.Value.Text(); err != nil {
			return err
		}
	}
	return nil
}
