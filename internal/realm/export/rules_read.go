package export

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
)

// A rulesReader keeps the first mistake, so that the code that uses it can read like the format.
// Each of its methods takes a nil node for a field that is absent.
type rulesReader struct {
	err    error
	filler filler
}

// parseRules reads a rules file.
func parseRules(text []byte, vars Vars) (*Realm, error) {
	root, err := yamlfile.Parse(text)
	if err != nil {
		return nil, err
	}
	if err := root.NeedVersion(RulesVersion); err != nil {
		return nil, err
	}
	r := &rulesReader{filler: filler{vars: vars, pattern: placeholderOrEscape(), room: maxFilledBytes}}
	r.check(root.Only("version", "client", "policyEnforcementMode", "decisionStrategy", "allowRemoteResourceManagement",
		"scopes", "resources", "policies", "permissions"))
	s := &Settings{
		ClientID:                      r.text(root.Get("client")),
		PolicyEnforcementMode:         r.oneOf(root, "policyEnforcementMode", "ENFORCING", "PERMISSIVE", "DISABLED"),
		DecisionStrategy:              r.oneOf(root, "decisionStrategy", "UNANIMOUS", "AFFIRMATIVE"),
		AllowRemoteResourceManagement: new(Bool(r.flag(root.Get("allowRemoteResourceManagement")))),
	}
	lines := map[[3]string]int{}
	once := func(node *yamlfile.Node, what, name, owner string) {
		key := [3]string{what, name, owner}
		if first, twice := lines[key]; twice {
			r.check(yamlfile.Errorf(node.Line, "the %s %q is defined twice, first at line %d; keep one", what, name, first))
		}
		lines[key] = node.Line
	}
	for _, node := range r.items(root.Get("scopes")) {
		scope := r.scope(node)
		once(node, "scope", scope.Name, "")
		s.Scopes = append(s.Scopes, scope)
	}
	for _, node := range r.items(root.Get("resources")) {
		resource := r.resource(node)
		once(node, "resource", resource.Name, strings.ToLower(resource.Owner.Name))
		s.Resources = append(s.Resources, resource)
	}
	for _, section := range []string{"policies", "permissions"} {
		for _, node := range r.items(root.Get(section)) {
			policy := r.policy(node, section == "permissions")
			once(node, "policy or permission", policy.Name, "")
			s.Policies = append(s.Policies, policy)
		}
	}
	if r.err != nil {
		return nil, r.err
	}
	realm := FromSettings(s)
	realm.Literal = true
	return realm, nil
}

func (r *rulesReader) scope(node *yamlfile.Node) Ref {
	if node.Kind != yamlfile.Map {
		return Ref{Name: r.name(node)}
	}
	r.check(node.Only("name", "displayName", "iconUri"))
	return Ref{Name: r.name(r.need(node, "name")), DisplayName: r.text(node.Get("displayName")), IconURI: r.text(node.Get("iconUri"))}
}

func (r *rulesReader) resource(node *yamlfile.Node) Resource {
	r.check(node.Only(keysOf(&Resource{})...))
	resource := Resource{
		Name: r.name(r.need(node, "name")), DisplayName: r.text(node.Get("displayName")), Type: r.text(node.Get("type")),
		Owner: Ref{Name: r.text(node.Get("owner"))}, OwnerManagedAccess: Bool(r.flag(node.Get("ownerManagedAccess"))),
		URIs: r.texts(node.Get("uris"), r.text), IconURI: r.text(node.Get("iconUri")), Attributes: Attributes{},
	}
	for _, name := range r.texts(node.Get("scopes"), r.name) {
		resource.Scopes = append(resource.Scopes, Ref{Name: name})
	}
	for _, attribute := range r.fields(node.Get("attributes")) {
		resource.Attributes[r.fill(attribute.Name, attribute.Line)] = r.texts(attribute.Value, r.text)
	}
	return resource
}

func (r *rulesReader) policy(node *yamlfile.Node, amongPermissions bool) Policy {
	p := Policy{Type: r.name(r.need(node, "type")), Config: Config{}}
	switch {
	case amongPermissions && !p.IsPermission():
		r.check(yamlfile.Errorf(node.Line, `a permission's "type" must be scope or resource; any other type belongs under "policies"`))
	case !amongPermissions && p.IsPermission():
		r.check(yamlfile.Errorf(node.Line, `the type %s is a permission's; move this entry under "permissions"`, p.Type))
	}
	keys := keysOf(&p)
	if p.IsLeaf() {
		keys = slices.DeleteFunc(keys, func(key string) bool { return key == "policies" })
	}
	if err := node.Only(keys...); err != nil && !p.IsBuiltIn() {
		r.check(fmt.Errorf("%w, because the type %q is none of aggregate, %s", err, p.Type, strings.Join(slices.Sorted(maps.Keys(settingsOf)), ", ")))
	} else {
		r.check(err)
	}
	p.Name, p.Description = r.name(r.need(node, "name")), r.text(node.Get("description"))
	p.Logic = r.oneOf(node, "logic", "POSITIVE", "NEGATIVE")
	p.DecisionStrategy = r.oneOf(node, "decisionStrategy", "UNANIMOUS", "AFFIRMATIVE", "CONSENSUS")
	p.Resources, p.Scopes, p.Policies = r.texts(node.Get("resources"), r.name), r.texts(node.Get("scopes"), r.name), r.texts(node.Get("policies"), r.name)
	if resourceType := r.text(node.Get("resourceType")); resourceType != "" {
		p.Config[ResourceTypeKey] = resourceType
	}
	for _, s := range settingsOf[p.Type] {
		if s.shape == nameList || s.shape == entryList {
			r.need(node, s.field)
		}
		if value := node.Get(s.field); value != nil {
			p.Config[s.key] = r.setting(s, value)
		}
	}
	for _, entry := range r.fields(node.Get("config")) {
		p.Config[r.fill(entry.Name, entry.Line)] = r.text(entry.Value)
	}
	return p
}

// setting returns a value as Keycloak keeps it in a policy's config.
func (r *rulesReader) setting(s setting, node *yamlfile.Node) string {
	items := []any{}
	switch s.shape {
	case plainText, number:
		return r.text(node)
	case flag:
		return strconv.FormatBool(r.flag(node))
	case nameList:
		for _, item := range r.items(node) {
			items = append(items, r.name(item))
		}
	case entryList:
		for _, item := range r.items(node) {
			name := item
			if item.Kind == yamlfile.Map {
				r.check(item.Only(s.nameField, s.switchField))
				name = r.need(item, s.nameField)
			}
			items = append(items, map[string]any{s.nameKey: r.name(name), s.switchField: r.flag(item.Get(s.switchField))})
		}
	}
	text, _ := json.Marshal(items) // it holds only texts and booleans
	return string(text)
}

func keysOf(thing any) (keys []string) {
	for _, f := range FieldsOf(thing) {
		keys = append(keys, f.Key)
	}
	return keys
}

func (r *rulesReader) check(err error) { r.err = cmp.Or(r.err, err) }

// read applies one of a node's methods, unless the node is absent.
func read[T any](r *rulesReader, node *yamlfile.Node, method func(*yamlfile.Node) (T, error)) (value T) {
	if node != nil {
		var err error
		value, err = method(node)
		r.check(err)
	}
	return value
}

func (r *rulesReader) flag(node *yamlfile.Node) bool { return read(r, node, (*yamlfile.Node).Bool) }

func (r *rulesReader) items(node *yamlfile.Node) []*yamlfile.Node {
	return read(r, node, (*yamlfile.Node).Items)
}

func (r *rulesReader) fields(node *yamlfile.Node) []yamlfile.Field {
	return read(r, node, (*yamlfile.Node).Fields)
}

func (r *rulesReader) need(node *yamlfile.Node, key string) *yamlfile.Node {
	value, err := node.Need(key)
	r.check(err)
	return value
}

func (r *rulesReader) text(node *yamlfile.Node) string {
	if node == nil {
		return ""
	}
	return r.fill(read(r, node, (*yamlfile.Node).Text), node.Line)
}

// fill replaces the placeholders of a text.
func (r *rulesReader) fill(text string, line int) string {
	text, err := r.filler.fillStrictly(text)
	if err != nil {
		r.check(yamlfile.Errorf(line, "%v", err))
	}
	return text
}

// name is a text that must not be empty.
func (r *rulesReader) name(node *yamlfile.Node) string {
	name := r.text(node)
	if node != nil && name == "" {
		r.check(yamlfile.Errorf(node.Line, "a name must not be empty"))
	}
	return name
}

func (r *rulesReader) texts(node *yamlfile.Node, each func(*yamlfile.Node) string) (texts []string) {
	for _, item := range r.items(node) {
		texts = append(texts, each(item))
	}
	return texts
}

// oneOf returns the first choice where the field is absent.
func (r *rulesReader) oneOf(parent *yamlfile.Node, key string, choices ...string) string {
	node := parent.Get(key)
	if node == nil {
		return choices[0]
	}
	value := r.text(node)
	if !slices.Contains(choices, value) {
		r.check(yamlfile.Errorf(node.Line, "%q must be one of %s", key, strings.Join(choices, ", ")))
	}
	return value
}
