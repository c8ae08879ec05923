package export

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
)

// flowWidth is the longest list that is written on one line.
const flowWidth = 72

// FormatRules returns the rules file of a resource server, whose settings must be in the canonical
// form of package rules. Whatever a terminal would act on is escaped.
func FormatRules(client string, s *Settings) []byte {
	var out strings.Builder
	head, sections := rulesFields(client, s)
	writeFields(&out, "", "", head)
	for _, section := range sections.Given() {
		out.WriteString("\n" + section.Key + ":\n")
		writeItems(&out, "  ", section.Value.([]any))
	}
	return []byte(out.String())
}

// RulesJSON returns the same file as FormatRules, in JSON.
func RulesJSON(client string, s *Settings) (json.RawMessage, error) {
	head, sections := rulesFields(client, s)
	text, err := append(head, sections...).MarshalJSON()
	return json.RawMessage(escapePlaceholders(string(text))), err
}

func rulesFields(client string, s *Settings) (head, sections Fields) {
	var scopes, resources, policies, permissions []any
	for i := range s.Scopes {
		if fields := FieldsOf(&s.Scopes[i]).Given(); len(fields) > 1 {
			scopes = append(scopes, fields)
		} else {
			scopes = append(scopes, s.Scopes[i].Name)
		}
	}
	for i := range s.Resources {
		resources = append(resources, FieldsOf(&s.Resources[i]))
	}
	for i := range s.Policies {
		if fields := FieldsOf(&s.Policies[i]); s.Policies[i].IsPermission() {
			permissions = append(permissions, fields)
		} else {
			policies = append(policies, fields)
		}
	}
	section := func(key string, items []any) Field { return Field{key, items, len(items) == 0} }
	return append(Fields{{Key: "version", Value: RulesVersion}, field("client", client, "")}, FieldsOf(s)...),
		Fields{section("scopes", scopes), section("resources", resources), section("policies", policies), section("permissions", permissions)}
}

// writeFields starts the first line with first, and the others with indent.
func writeFields(out *strings.Builder, first, indent string, fields Fields) {
	for _, f := range fields.Given() {
		out.WriteString(first + scalar(f.Key, plainInFlow()) + ":")
		first = indent
		switch value := f.Value.(type) {
		case Fields:
			out.WriteString("\n")
			writeFields(out, indent+"  ", indent+"  ", value)
		case string:
			out.WriteString(" " + scalar(value, plainInBlock()) + "\n")
		default:
			if items, isList := value.([]any); isList && len(Flow(items)) > flowWidth {
				out.WriteString("\n")
				writeItems(out, indent+"  ", items)
			} else {
				out.WriteString(" " + Flow(value) + "\n")
			}
		}
	}
}

func writeItems(out *strings.Builder, indent string, items []any) {
	for _, item := range items {
		if fields, ok := item.(Fields); ok {
			writeFields(out, indent+"- ", indent+"  ", fields)
		} else {
			out.WriteString(indent + "- " + Flow(item) + "\n")
		}
	}
}

// Flow returns a Field's value as YAML on one line, in which whatever a terminal would act on is
// escaped.
func Flow(value any) string {
	var parts []string
	switch v := value.(type) {
	case string:
		return scalar(v, plainInFlow())
	case []any:
		for _, item := range v {
			parts = append(parts, Flow(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case Fields:
		for _, f := range v.Given() {
			parts = append(parts, Flow(f.Key)+": "+Flow(f.Value))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return fmt.Sprint(value)
}

// Text goes without quotes only if no reader of YAML, old or new, could take it for anything else.
var (
	plainInFlow  = lazy.Regexp(`^[\pL_/]([ :]?[\pL\pN_/.*@()+=-])*$`)
	plainInBlock = lazy.Regexp(`^[\pL_/]([ :]?[\pL\pN_/.*@()+=,;'?!&%{}-])*$`)
	yamlKeyword  = lazy.Regexp(`(?i)^(true|false|null|yes|no|on|off|y|n)$`)
)

func scalar(text string, plain *regexp.Regexp) string {
	text = escapePlaceholders(text)
	switch {
	case plain.MatchString(text) && !yamlKeyword().MatchString(text):
		return text
	case strings.ContainsAny(text, `\"`) && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }):
		return "'" + strings.ReplaceAll(text, "'", "''") + "'" // a regex stays readable
	}
	return strconv.Quote(text) // YAML has all of Go's escapes
}
