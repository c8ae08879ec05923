package uris

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// YAML returns the table as a routes file, with its notes as comments.
func (table *Table) YAML() []byte {
	out := []byte("# Made by \"rbacctl routes import\". A path that is not listed is denied.\n")
	for _, setting := range table.Needs {
		out = fmt.Appendf(out, "# This table needs %s.\n", setting)
	}
	if len(table.Inexact) > 0 {
		out = append(out, "#\n# These URIs are not expressed exactly:\n"...)
	}
	for _, note := range table.Inexact {
		out = fmt.Appendf(out, "# - %s\n", note)
	}
	if len(table.Rows) == 0 {
		return append(out, "version: 1\nroutes: []\n"...)
	}
	out = append(out, "version: 1\nroutes:\n"...)
	for _, row := range table.Rows {
		out = fmt.Appendf(out, "  - {%s}", strings.Join(row.fields(), ", "))
		if row.comment != "" {
			out = append(out, " # "+row.comment...)
		}
		out = append(out, '\n')
	}
	return out
}

func (r Row) fields() (fields []string) {
	text := func(name, value string) {
		if value != "" {
			fields = append(fields, name+": "+scalar(value))
		}
	}
	text("method", r.Method)
	text("path", r.Path)
	text("resource", r.Resource)
	text("scope", r.Scope)
	var scopes []string
	for _, method := range slices.Sorted(maps.Keys(r.Scopes)) {
		scopes = append(scopes, scalar(method)+": "+scalar(r.Scopes[method]))
	}
	switch {
	case scopes != nil:
		fields = append(fields, "scopes: {"+strings.Join(scopes, ", ")+"}")
	case r.NoScope:
		fields = append(fields, "no_scope: true")
	case r.Deny:
		fields = append(fields, "deny: true")
	}
	text("deny_matching", r.DenyMatching)
	return fields
}

var (
	plainText = lazy.Regexp(`^[A-Za-z/][\w/.-]*$`)
	keyword   = lazy.Regexp(`(?i)^(true|false|null|yes|no|on|off|y|n)$`)
)

// scalar writes text so that every YAML reader takes it for that text, and no terminal acts on it.
func scalar(text string) string {
	if plainText().MatchString(text) && !keyword().MatchString(text) {
		return text
	}
	return strconv.Quote(text) // YAML has all of Go's escapes.
}
