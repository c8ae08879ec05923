package roletable

import (
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
)

// maxEntries limits the permissions and parents in a file. One that a YAML alias repeats counts each
// time.
const maxEntries = 1_000_000

// A role is an entry of the file.
type role struct {
	name             string
	line             int
	parents          []entry
	permissions, own []names.Pattern
}

type entry struct {
	text string
	line int
}

func readRoles(root *yamlfile.Node) ([]*role, error) {
	node, err := root.Need("roles")
	if err != nil {
		return nil, err
	}
	fields, err := node.Fields()
	if node.Kind == yamlfile.Null || (err == nil && len(fields) == 0) {
		return nil, yamlfile.Errorf(node.Line, "the table has no roles, and would deny everything; add one under \"roles\"")
	}
	if err != nil {
		return nil, err
	}
	roles, entries := make([]*role, len(fields)), 0
	for i, field := range fields {
		r, err := readRole(field)
		if err != nil {
			return nil, err
		}
		if entries += len(r.parents) + len(r.permissions) + len(r.own); entries > maxEntries {
			return nil, yamlfile.Errorf(field.Line, "the table has over %d permissions and parents; share them through \"inherits\"", maxEntries)
		}
		roles[i] = r
	}
	return roles, nil
}

func readRole(field yamlfile.Field) (r *role, err error) {
	r = &role{name: field.Name, line: field.Line}
	if r.name == "" || r.name != strings.TrimSpace(r.name) {
		return nil, yamlfile.Errorf(r.line, "a role's name is empty, or has white space at one end")
	}
	if field.Value.Kind == yamlfile.Null {
		return r, nil
	}
	if field.Value.Kind != yamlfile.Map {
		return nil, yamlfile.Errorf(r.line, "the role %.80q must be a map, such as {permissions: [tasks:read]}", r.name)
	}
	if r.parents, err = readParents(field.Value.Get("inherits")); err != nil {
		return nil, err
	}
	if r.permissions, err = readPatterns(field.Value.Get("permissions")); err != nil {
		return nil, err
	}
	r.own, err = readPatterns(field.Value.Get("own"))
	return r, err
}

func readParents(node *yamlfile.Node) ([]entry, error) {
	if node != nil && node.Kind == yamlfile.Scalar {
		text, err := node.Text()
		return []entry{{text, node.Line}}, err
	}
	return readList(node)
}

func readList(node *yamlfile.Node) ([]entry, error) {
	if node == nil || node.Kind == yamlfile.Null {
		return nil, nil
	}
	items, err := node.Items()
	if err != nil {
		return nil, err
	}
	entries := make([]entry, len(items))
	for i, item := range items {
		entries[i].line = item.Line
		if entries[i].text, err = item.Text(); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func readPatterns(node *yamlfile.Node) ([]names.Pattern, error) {
	entries, err := readList(node)
	if err != nil {
		return nil, err
	}
	patterns := make([]names.Pattern, len(entries))
	for i, e := range entries {
		if patterns[i], err = names.ParsePattern(e.text); err != nil {
			return nil, yamlfile.Errorf(e.line, "the permission %.80q %v", e.text, err)
		}
		if err := names.Keycloak.Check(patterns[i].Resource, patterns[i].Scope); err != nil {
			return nil, yamlfile.Errorf(e.line, "the permission %.80q can never be asked about: %v", e.text, err)
		}
	}
	return patterns, nil
}
