package export

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
)

// A rules file is our own form of a resource server's settings, for people to read and edit. This
// file says which fields it has, and schemas/rules.schema.json says the same for editors.

// RulesVersion is the version of the rules file.
const RulesVersion = 1

// A setting is a field of a built-in type of policy, which Keycloak keeps in the policy's Config.
type setting struct {
	field, key string // in a rules file, and in Config
	shape      shape
	// For a list of entries: the field with an entry's name, its key in Config, and its one switch.
	nameField, nameKey, switchField string
}

type shape int

const (
	plainText shape = iota
	number          // a text that is usually a whole number
	flag
	nameList
	entryList
)

// settingsOf has the built-in types of policy that apply no other policies.
var settingsOf = map[string][]setting{
	"role":         {{"roles", "roles", entryList, "name", "id", "required"}, same("fetchRoles", flag)},
	"group":        {{"groups", "groups", entryList, "path", "path", "extendChildren"}, same("groupsClaim", plainText)},
	"client-scope": {{"clientScopes", "clientScopes", entryList, "name", "id", "required"}},
	"user":         {same("users", nameList)},
	"client":       {same("clients", nameList)},
	"regex":        {same("targetClaim", plainText), same("pattern", plainText), same("targetContextAttributes", flag)},
	"time": {
		{field: "notBefore", key: "nbf"}, {field: "notOnOrAfter", key: "noa"},
		same("year", number), same("yearEnd", number), same("month", number), same("monthEnd", number),
		same("dayMonth", number), same("dayMonthEnd", number), same("hour", number), same("hourEnd", number),
		same("minute", number), same("minuteEnd", number),
	},
}

func same(name string, s shape) setting { return setting{field: name, key: name, shape: s} }

// A Field is a key of a rules file with its value.
type Field struct {
	Key string
	// Value is a string, a bool, an int, Fields, or a []any of these.
	Value any
	// IsDefault means that a file leaves the field out.
	IsDefault bool
}

// Fields are the fields of one thing, in the order in which a file has them.
type Fields []Field

// FieldsOf returns all fields of a *Settings (without its lists), a scope's *Ref, a *Resource or a
// *Policy. The thing must be in the canonical form of package rules.
func FieldsOf(thing any) Fields {
	switch t := thing.(type) {
	case *Settings:
		return Fields{
			field("policyEnforcementMode", t.PolicyEnforcementMode, "ENFORCING"),
			field("decisionStrategy", t.DecisionStrategy, "UNANIMOUS"),
			field("allowRemoteResourceManagement", t.AllowRemoteResourceManagement.Or(false), false),
		}
	case *Ref:
		return Fields{{Key: "name", Value: t.Name}, field("displayName", t.DisplayName, ""), field("iconUri", t.IconURI, "")}
	case *Resource:
		return resourceFields(t)
	case *Policy:
		return policyFields(t)
	}
	return nil
}

// Given returns the fields that do not have their default.
func (f Fields) Given() Fields {
	return slices.DeleteFunc(slices.Clone(f), func(f Field) bool { return f.IsDefault })
}

// MarshalJSON writes the given fields as an object, in their order.
func (f Fields) MarshalJSON() ([]byte, error) {
	out := []byte{'{'}
	for i, field := range f.Given() {
		value, err := json.Marshal(field.Value)
		if err != nil {
			return nil, err
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(appendString(out, field.Key), ':'), value...)
	}
	return append(out, '}'), nil
}

func field[T comparable](key string, value, byDefault T) Field {
	return Field{key, value, value == byDefault}
}

func listField(key string, names []string) Field {
	items := make([]any, len(names))
	for i, name := range names {
		items[i] = name
	}
	return Field{key, items, len(items) == 0}
}

func resourceFields(r *Resource) Fields {
	var scopes []string
	for _, scope := range r.Scopes {
		scopes = append(scopes, scope.Name)
	}
	attributes := Fields{}
	for _, key := range slices.Sorted(maps.Keys(r.Attributes)) {
		attributes = append(attributes, listField(key, r.Attributes[key]))
	}
	return Fields{
		{Key: "name", Value: r.Name}, field("displayName", r.DisplayName, ""), field("type", r.Type, ""),
		field("owner", r.Owner.Name, ""), field("ownerManagedAccess", bool(r.OwnerManagedAccess), false),
		listField("scopes", scopes), listField("uris", r.URIs), field("iconUri", r.IconURI, ""),
		{"attributes", attributes, len(attributes) == 0},
	}
}

func policyFields(p *Policy) Fields {
	fields := Fields{{Key: "name", Value: p.Name}, field("description", p.Description, ""), {Key: "type", Value: p.Type}}
	for _, s := range settingsOf[p.Type] {
		fields = append(fields, s.from(p.Config))
	}
	if !p.IsBuiltIn() {
		config := Fields{}
		for _, key := range slices.Sorted(maps.Keys(p.Config)) {
			config = append(config, Field{Key: key, Value: p.Config[key]})
		}
		fields = append(fields, Field{"config", config, len(config) == 0})
	} else {
		fields = append(fields, field("resourceType", p.Config[ResourceTypeKey], ""))
	}
	return append(fields, listField("resources", p.Resources), listField("scopes", p.Scopes), listField("policies", p.Policies),
		field("decisionStrategy", p.DecisionStrategy, "UNANIMOUS"), field("logic", p.Logic, "POSITIVE"))
}

// from reads the setting out of a canonical config, whose lists are known to be valid JSON.
func (s setting) from(config Config) Field {
	text, present := config[s.key]
	switch s.shape {
	case flag:
		return field(s.field, text == "true", false)
	case nameList:
		names := []any{}
		_ = json.Unmarshal([]byte(text), &names)
		return Field{Key: s.field, Value: names}
	case entryList:
		var entries []map[string]any
		_ = json.Unmarshal([]byte(text), &entries)
		items := make([]any, len(entries))
		for i, entry := range entries {
			if items[i] = cmp.Or(entry[s.nameKey], entry["id"]); entry[s.switchField] == true {
				items[i] = Fields{{Key: s.nameField, Value: items[i]}, {Key: s.switchField, Value: true}}
			}
		}
		return Field{Key: s.field, Value: items}
	case number:
		if n, err := strconv.Atoi(text); err == nil && strconv.Itoa(n) == text {
			return Field{Key: s.field, Value: n}
		}
	case plainText:
	}
	return Field{s.field, text, !present}
}
