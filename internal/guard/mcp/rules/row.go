package rules

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A row writes an argument as {arguments.NAME}. A routes.Template takes no dot, so there it has a dash.
const writtenArgument, argumentPrefix = "{arguments.", "arguments-"

type row struct {
	kind            Kind
	line            int
	pattern, folded pattern

	resource      string // as a template
	template      routes.Template
	scope         string
	needsArgument bool
	listIf        names.Pair // stands in for the pair where there are no arguments; may be zero
}

func readRow(kind Kind, node *yamlfile.Node) (*row, error) {
	if err := node.Only(kind.Key(), "resource", "scope", "list_if"); err != nil {
		return nil, err
	}
	r := &row{kind: kind, line: node.Line}
	need := func(field string, use func(string) error) error {
		value, err := node.Need(field)
		return cmp.Or(err, withText(value, use))
	}
	err := cmp.Or(need(kind.Key(), r.setPattern), need("resource", r.setResource), need("scope", r.setScope), withText(node.Get("list_if"), r.setListIf))
	if err != nil {
		return nil, err
	}
	if err := r.checkNames(names.Keycloak); err != nil {
		return nil, yamlfile.Errorf(r.line, "%v", err)
	}
	return r, nil
}

// CheckPattern says why no row can have this name or URI.
func CheckPattern(kind Kind, text string) error { return (&row{kind: kind}).setPattern(text) }

func (r *row) setPattern(text string) error {
	prefix, suffix, wild := strings.Cut(text, "*")
	if _, err := fold(r.kind, text); err != nil {
		return fmt.Errorf("the row can never match: %w", err)
	}
	switch {
	case strings.Contains(suffix, "*"):
		return fmt.Errorf(`a %s may hold one "*" at most`, r.kind.Key())
	case wild && r.kind == Resource && strings.ContainsAny(text, "?#"):
		return errors.New(`a uri with "*" cannot have a query or a fragment`)
	}
	r.pattern = pattern{prefix, suffix, wild}
	r.folded = pattern{foldPart(r.kind, prefix), foldPart(r.kind, suffix), wild}
	return nil
}

func (r *row) setResource(text string) (err error) {
	r.resource = strings.ReplaceAll(text, writtenArgument, "{"+argumentPrefix)
	r.template, err = routes.ParseTemplate(r.resource)
	matrix.ReplaceResource(r.resource, func(at matrix.Placeholder) string {
		switch {
		case at.Name == "name" && r.kind != Resource, at.Name == "match" && r.pattern.wild:
		case len(at.Name) > len(argumentPrefix) && strings.HasPrefix(at.Name, argumentPrefix) && r.kind != Resource:
			r.needsArgument = true
		default:
			err = fmt.Errorf(`{%.40s} has no value here; a tool or a prompt has {name} and {arguments.NAME}, and a row with "*" has {match}`, at.Name)
		}
		return ""
	})
	return err
}

func (r *row) setScope(text string) error {
	if r.scope = text; strings.ContainsAny(text, "{}") {
		return errors.New("a scope cannot have placeholders")
	}
	return nil
}

func (r *row) setListIf(text string) error {
	resource, scope, found := strings.Cut(text, "#")
	if !found || strings.ContainsAny(text, "{}") || !r.needsArgument {
		return errors.New(`"list_if" is a resource#scope without placeholders, for a row whose resource has {arguments.NAME}`)
	}
	r.listIf = names.Pair{Resource: resource, Scope: scope}
	return nil
}

// known is the row's resource, filled in as far as the row alone can.
func (r *row) known() string {
	if r.pattern.wild {
		return r.resource
	}
	return strings.ReplaceAll(r.resource, "{name}", r.pattern.prefix)
}

func (r *row) checkNames(rules names.Rules) error {
	if r.listIf != (names.Pair{}) {
		if err := rules.Check(r.listIf.Resource, r.listIf.Scope); err != nil {
			return err
		}
	}
	sample := matrix.ReplaceResource(r.known(), func(matrix.Placeholder) string { return "x" })
	return rules.Check(sample, r.scope)
}

// ErrValue is the error of a name or an argument that cannot be filled into a resource.
var ErrValue = errors.New(`the name or argument that says what the call is about is missing or empty, or holds ":", "%" or a query`)

// pair fills in the resource.
func (r *row) pair(name string, argument func(string) string) (names.Pair, error) {
	resource, err := r.template.Fill(func(placeholder string) string {
		switch placeholder {
		case "name":
			return name
		case "match":
			match := name[len(r.pattern.prefix) : len(name)-len(r.pattern.suffix)]
			if r.kind == Resource && strings.ContainsAny(match, "?#") {
				return "" // A query may hold a secret, and the resource goes into the audit trail.
			}
			return match
		}
		return argument(strings.TrimPrefix(placeholder, argumentPrefix))
	})
	if err != nil {
		return names.Pair{}, ErrValue
	}
	return names.Pair{Resource: resource, Scope: r.scope}, nil
}
