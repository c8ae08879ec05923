package rules_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"
	"go.yaml.in/yaml/v4"

	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/schemas"
)

const everyField = `version: 1
url: https://tools.example.com/mcp
path: /inner
origins: [https://chat.example.com]
oauth_scopes: ["mcp:tools"]
tools:
  - {name: search, resource: rag, scope: query}
  - {name: "jira_*", resource: "tool:{match}", scope: invoke}
  - {name: ask, resource: "agent:{arguments.id}", scope: use, list_if: "agent#view"}
prompts: [{name: "*", resource: "prompt:{name}", scope: get}]
resources: [{uri: "file:///public/*", resource: files, scope: read}]
`

// The schema takes every file that loads, and refuses the others wherever a schema can tell.
func TestTheSchemaAgreesWithTheLoader(t *testing.T) {
	schema := jsonschema.MustCompileString("mcp-rules.json", string(schemas.MCPRules()))
	for _, c := range []struct {
		loads, valid bool
		changes      []string // each "old => new"
	}{
		{true, true, []string{
			" => ", "path: /inner\n => ", "https://tools.example.com/mcp => HTTP://[::1]:8080", "example.com] => example.com:8443/]",
			"[https://chat.example.com] => ", `[{name: "*", resource: "prompt:{name}", scope: get}] => `, `, list_if: "agent#view" => `,
			"name: search => name: 'é {#}'", "resource: rag, scope: query => resource: My KB, scope: kb.query",
		}},
		{false, false, []string{
			"version: 1 => version: 2", "version: 1\n => ", "url: https://tools.example.com/mcp\n => ", "tools: => tool:",
			"https://tools => ftp://tools", "https://tools => https://me@tools", "/mcp => /mcp?a", "/mcp => /é", "/inner => inner",
			"example.com] => example.com/page]", "https://chat => https://*", "mcp:tools => two words", `["mcp:tools"] => one`,
			"name: search => name: ''", "name: search => uri: search", "uri: => name:", "jira_* => *jira*", "name: search => name: [search]",
			"resource: rag, => ", ", scope: query => ", "resource: rag => resource: 'a#b'", "scope: query => scope: 'a,b'", "scope: query => scope: '{name}'",
			"scope: query => scope: query, public: true", "agent#view => agent", "agent#view => agent:{name}#view", "agent:{arguments.id} => agent",
			"scope: read => scope: read, list_if: 'a#b'",
		}},
		{false, true, []string{
			"name: ask => name: search", "name: ask => name: '*_delete'", "{match} => {other}", "public/* => ../*", "resource: files => resource: '{name}'",
		}},
	} {
		for _, change := range c.changes {
			from, to, _ := strings.Cut(change, " => ")
			if !strings.Contains(everyField, from) {
				t.Fatalf("the sample lacks %q", from)
			}
			text := []byte(strings.Replace(everyField, from, to, 1))
			if _, err := rules.Parse(text); (err == nil) != c.loads {
				t.Errorf("%q: loading gave %v", change, err)
			}
			if err := schema.Validate(asJSON(t, text)); (err == nil) != c.valid {
				t.Errorf("%q: the schema gave %v", change, err)
			}
		}
	}
}

func asJSON(t *testing.T, text []byte) (value any) {
	t.Helper()
	if err := yaml.Unmarshal(text, &value); err != nil {
		t.Fatal(err)
	}
	encoded, err := json.Marshal(value)
	if err == nil {
		err = json.Unmarshal(encoded, &value)
	}
	if err != nil {
		t.Fatal(err)
	}
	return value
}
