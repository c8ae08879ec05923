package parity

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
	"github.com/umaauthz/rbac/umaauthz"
)

// MaxCases bounds one file, or one matrix.
const MaxCases = 50_000

// LoadCases reads a cases file. Its pairs are asked of the given personas, unless it names its own.
func LoadCases(path string, personas []string) ([]Scenario, error) {
	return readFile(path, func(text []byte) ([]Scenario, error) { return ParseCases(text, personas) })
}

// ParseCases is LoadCases for text.
func ParseCases(text []byte, personas []string) ([]Scenario, error) {
	root, err := open(text, "settings", "personas", "pairs", "scenarios")
	if err != nil {
		return nil, err
	}
	r := &casesReader{ids: map[string]bool{}}
	shared := r.settings(root.Get("settings"), nil)
	var scenarios []Scenario
	if root.Get("pairs") != nil {
		grid := r.grid(root, personas)
		grid.Settings = shared
		scenarios = append(scenarios, grid)
	} else if n := root.Get("personas"); n != nil {
		r.fail(n.Line, `"personas" says who is asked the "pairs", and there are none`)
	}
	for _, n := range r.items(root.Get("scenarios")) {
		scenarios = append(scenarios, r.scenario(n, shared))
	}
	if len(scenarios) == 0 {
		r.fail(root.Line, `there are no cases; give "pairs" or "scenarios"`)
	}
	return scenarios, r.err
}

type casesReader struct {
	reader
	ids map[string]bool
}

// claim records an id and refuses a repeated one, because the file of known differences refers to
// cases by id.
func (r *casesReader) claim(id string, line int) {
	if r.ids[id] {
		r.fail(line, "%.100q stands twice", id)
	}
	if r.ids[id] = true; len(r.ids) > MaxCases {
		r.fail(line, "there are more than %d cases; split the file", MaxCases)
	}
}

func (r *casesReader) grid(root *yamlfile.Node, personas []string) Scenario {
	const name = "grid"
	list := root.Get("pairs")
	if n := root.Get("personas"); n != nil {
		personas = r.texts(n)
	}
	var pairs []string
	for _, n := range r.items(list) {
		resource, scope := r.pair(n)
		pairs = append(pairs, resource+"#"+scope)
		for i := 0; i < len(personas) && r.err == nil; i++ {
			r.claim(name+"/"+personas[i]+"/"+pairs[len(pairs)-1], n.Line)
		}
	}
	if len(pairs) == 0 {
		r.fail(list.Line, `"pairs" is empty`)
	}
	if len(personas) == 0 || slices.Contains(personas, "") {
		r.fail(list.Line, `there is nobody to ask the "pairs" of; use --personas or --persona, or list "personas" here`)
	}
	if r.claim(name, list.Line); r.err != nil {
		return Scenario{}
	}
	return Grid(name, personas, pairs)
}

func (r *casesReader) pair(n *yamlfile.Node) (resource, scope string) {
	resource, scope, found := strings.Cut(r.text(n), "#")
	if !found {
		r.fail(n.Line, `write RESOURCE#SCOPE, with no space before the "#"`)
	}
	if resource == warmUp {
		r.fail(n.Line, "the resource %s is reserved", warmUp)
	}
	return resource, scope
}

func (r *casesReader) settings(n *yamlfile.Node, shared map[string]string) map[string]string {
	all := map[string]string{}
	maps.Copy(all, shared)
	for _, f := range r.fields(n) {
		if !slices.Contains(scenarioSettings(), f.Name) {
			r.fail(f.Line, "a cases file cannot set %.60q; it can set %s", f.Name, strings.Join(scenarioSettings(), ", "))
		}
		all[f.Name] = strings.TrimSpace(r.text(f.Value))
	}
	return all
}

func (r *casesReader) scenario(n *yamlfile.Node, shared map[string]string) Scenario {
	if r.keep(n.Only("name", "settings", "fallback", "cases")); r.err != nil {
		return Scenario{}
	}
	s := Scenario{Name: r.need(n, "name"), Settings: r.settings(n.Get("settings"), shared), Fallback: map[string]Rule{}}
	r.claim(s.Name, n.Line)
	for _, f := range r.fields(n.Get("fallback")) {
		s.Fallback[f.Name] = r.rule(f.Value)
	}
	for i, item := range r.items(n.Get("cases")) {
		s.Cases = append(s.Cases, r.oneCase(item, s.Name, i+1))
	}
	if len(s.Cases) == 0 {
		r.fail(n.Line, `a scenario needs "cases"`)
	}
	return s
}

func (r *casesReader) rule(n *yamlfile.Node) (rule Rule) {
	if r.keep(n.Only("mode", "role")); r.err != nil {
		return rule
	}
	r.need(n, "mode")
	if rule.Mode = r.choice(n, "mode", "realm_role", "deny_all"); rule.Mode == "realm_role" {
		rule.Role = r.need(n, "role")
	}
	return rule
}

func (r *casesReader) oneCase(n *yamlfile.Node, scenario string, number int) (c Case) {
	if r.keep(n.Only("name", "as", "token", "edit", "ask", "keycloak", "expect", "source")); r.err != nil {
		return c
	}
	if r.need(n, "ask"); r.err != nil {
		return c
	}
	c = Case{
		ID:      scenario + "/" + cmp.Or(r.text(n.Get("name")), strconv.Itoa(number)),
		Persona: r.text(n.Get("as")), Token: r.text(n.Get("token")), Keycloak: r.condition(n.Get("keycloak")),
		Reason: r.choice(n, "expect", names.Reasons()...),
		Source: r.choice(n, "source", string(umaauthz.SourceKeycloak), string(umaauthz.SourceCache), string(umaauthz.SourceLocal)),
	}
	c.Resource, c.Scope = r.pair(n.Get("ask"))
	if edit := n.Get("edit"); len(r.fields(edit)) > 0 {
		c.Edit, _ = r.claims(edit).(map[string]any)
	}
	r.claim(c.ID, n.Line)
	switch {
	case (c.Persona != "") == (n.Get("token") != nil):
		r.fail(n.Line, `a case needs either "as", a persona, or "token", junk to send in place of one`)
	case c.Persona == "" && c.Edit != nil:
		r.fail(n.Line, `"edit" needs "as"`)
	case c.Source != "" && c.Reason == "":
		r.fail(n.Line, `"source" needs "expect"`)
	}
	return c
}

func (r *casesReader) condition(n *yamlfile.Node) wire.Condition {
	text := r.text(n)
	status, _ := strconv.Atoi(text)
	switch {
	case text == "down", text == "hang":
		return wire.Condition{Down: text == "down", Hang: text == "hang"}
	case status >= 400 && status <= 599:
		return wire.Condition{Status: status}
	case n != nil && text != "up":
		r.fail(n.Line, `"keycloak" must be up, down, hang, or a status from 400 to 599`)
	}
	return wire.Condition{}
}

// claims reads true and false as such, and every other scalar as text.
func (r *casesReader) claims(n *yamlfile.Node) any {
	switch n.Kind {
	case yamlfile.Null:
		return nil
	case yamlfile.List:
		list := []any{}
		for _, item := range r.items(n) {
			list = append(list, r.claims(item))
		}
		return list
	case yamlfile.Map:
		object := map[string]any{}
		for _, f := range r.fields(n) {
			object[f.Name] = r.claims(f.Value)
		}
		return object
	}
	if yes, err := n.Bool(); err == nil {
		return yes
	}
	return r.text(n)
}

// Personas lists whom the scenarios ask, in order of appearance.
func Personas(scenarios []Scenario) (names []string) {
	seen := map[string]bool{"": true}
	for _, s := range scenarios {
		for _, c := range s.Cases {
			if !seen[c.Persona] {
				seen[c.Persona], names = true, append(names, c.Persona)
			}
		}
	}
	return names
}
