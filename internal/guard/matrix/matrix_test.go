package matrix

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"reflect"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"
	"go.yaml.in/yaml/v4"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/schemas"
)

const sample = `version: 1
routes:
  - id: one
    surface: rag
    method: get
    path: /a/[id]
    resource: "agent:{id}"
    scope: view
    expectations:
      ann: {status: 200}
      bob: {status: 403, reason: DENY_NO_CAPABILITY}
  - id: two
    surface: mcp
    method: rpc
    path: tools/call x
    resource: rag
    scope: query
    migration_status: pending
    expectations:
      bob: {status: 201, skip_reason: later}
      ann: {status: 404, reason: OK}
`

func parse(t *testing.T, text string) *yamlfile.Node {
	t.Helper()
	root, err := yamlfile.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestFromNode(t *testing.T) {
	root := parse(t, sample)
	m, err := FromNode(root)
	if err != nil {
		t.Fatal(err)
	}
	m.Rows[1].node = nil
	want := Row{
		ID: "two", Surface: "mcp", Method: MethodRPC, Path: "tools/call x", Resource: "rag", Scope: "query", Pending: true, Line: 12,
		Expectations: []Expectation{{"bob", 201, "", "later", 20}, {"ann", 404, "OK", "", 21}},
	}
	if !reflect.DeepEqual(m.Rows[1], want) || m.Rows[0].Method != "GET" || fmt.Sprint(m.Personas) != "[ann bob]" {
		t.Errorf("got %+v", m)
	}
	if !Is(root) || Is(parse(t, "routes: [{path: /}]")) || Is(parse(t, "x")) {
		t.Error("Is does not tell a matrix from other files")
	}
}

// Each mistake is found once, stops a run only where it must, and the schema agrees where it can tell.
func TestLint(t *testing.T) {
	schema := jsonschema.MustCompileString("matrix.json", string(schemas.AccessMatrix()))
	realm := Pairs{"agent:a1": {"view"}, "rag": {"query", "kb.query"}}
	for _, c := range []struct {
		from, to, want string
		loads, valid   bool
	}{
		{"", "", "", true, true},
		{"version: 1", "version: 2", "1 schema version 2 is not known", false, false},
		{"id: two", "id: one", "12 duplicate_id one: the row at line 3", false, true},
		{"id: two", "id: Two", `12 schema Two: "id" may hold`, true, false},
		{"    surface: mcp\n", "", `12 schema two: "surface" is missing`, true, false},
		{"surface: mcp", "surface: shop", "", true, true},
		{"method: get", "method: GET,POST", `5 schema one: "method" must be one`, false, false},
		{"    scope: view\n", "", `3 schema one: "scope" is missing`, false, false},
		{"scope: view", "scope: [view]", `8 schema one: "scope" must be text`, false, false},
		{"scope: query", "scope: kb.query", `17 schema two: "kb.query": the scope does not match`, true, true},
		{"[id]", "[name]", "7 schema one: the resource uses {id}", true, true},
		{"migration_status", "system", `18 schema two: unknown field "system"`, true, false},
		{"migration_status", "migrationStatus", `18 schema two: unknown field "migrationStatus"; did you mean "migration_status"?`, false, false},
		{"skip_reason", "skip_raeson", `20 schema two: unknown field "skip_raeson"; did you mean "skip_reason"?`, false, false},
		{"skip_reason: ", "skip_reason:", `20 schema two: unknown field "skip_reason:..."; did you mean`, false, false},
		{"status: 200", "status: 200, resaon: OK", `10 schema one: unknown field "resaon"; did you mean "reason"?`, false, false},
		{"status: 200", "status: 200, region: eu", `10 schema one: unknown field "region"`, true, false},
		{"pending", "Pending", `18 schema two: "migration_status" must be one of`, false, false},
		{"status: 200", "status: 20", `10 schema one: "status" must be from`, false, false},
		{"{status: 200}", "200", `10 schema one: "ann" must be a map`, false, false},
		{"reason: OK", "reason: FINE", `21 schema two: unknown reason "FINE"`, true, false},
		{"CAPABILITY", "CAPABILTY", `11 schema one: unknown reason "DENY_NO_CAPABILTY"; did you mean DENY_NO_CAPABILITY?`, false, false},
		{", reason: OK", "", `21 schema two: "ann" needs a "reason"`, true, false},
		{"      ann: {status: 200}\n", "", `3 schema one: no expectation for "ann"`, true, true},
		{"scope: view", "scope: edit", "8 missing_pair one: the realm lacks agent:{id}#edit: the resource has no such scope", true, true},
		{"resource: rag", "resource: kb", "16 missing_pair two: the realm lacks kb#query: it has no such resource", true, true},
	} {
		text := strings.Replace(sample, c.from, c.to, 1)
		root := parse(t, text)
		_, problems := Lint(root, names.Contract, realm)
		got := ""
		for _, p := range problems {
			got = fmt.Sprint(p.Line, " ", p.Kind, " ", p.Text())
		}
		if len(problems) != min(len(c.want), 1) || !strings.HasPrefix(got, c.want) {
			t.Errorf("%q: got %+v, want %s", c.to, problems, c.want)
		}
		if strings.Contains(c.want, "unknown") && problems[0].Warning != c.loads {
			t.Errorf("%q: got %+v", c.to, problems)
		}
		if _, err := FromNode(root); (err == nil) != c.loads {
			t.Errorf("%q: loading gave %v", c.to, err)
		}
		if err := schema.Validate(asJSON(t, text)); (err == nil) != c.valid {
			t.Errorf("%q: the schema gave %v", c.to, err)
		}
	}
}

func asJSON(t *testing.T, text string) (value any) {
	t.Helper()
	if err := yaml.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	raw, _ := json.Marshal(value)
	if err := json.Unmarshal(raw, &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestDecision(t *testing.T) {
	for e, want := range map[Expectation]string{
		{Status: 204}: "true  true",
		{Status: 302}: "true  true",
		{Status: 401}: "false DENY_INVALID_TOKEN true",
		{Status: 403}: "false DENY_NO_CAPABILITY true",
		{Status: 503}: "false DENY_PDP_UNAVAILABLE true",
		{Status: 404}: "false  false",

		{Status: 404, Reason: "OK"}:                 "true OK true",
		{Status: 302, Reason: "DENY_INVALID_TOKEN"}: "false DENY_INVALID_TOKEN true",
	} {
		if got := strings.TrimSpace(fmt.Sprintln(e.Decision())); got != want {
			t.Errorf("%+v: got %q, want %q", e, got, want)
		}
	}
}

func TestParams(t *testing.T) {
	params := Params{"id": "a/b?c", "r.n": "mine", "n": "all"}
	for path, want := range map[string]string{
		"/x/[id]/{n}":      "/x/a%2Fb%3Fc/mine ",
		"/x/{id...}":       "/x/a/b%3Fc ",
		"/x/[[...id]]":     "/x/a/b%3Fc ",
		"/x?filter[id]=1":  "/x?filter[id]=1 ",
		"/x/[team]/[user]": "/x// team",
	} {
		if got, missing := params.Path(&Row{ID: "r", Path: path}); got+" "+missing != want {
			t.Errorf("%s: got %q, %q; want %q", path, got, missing, want)
		}
	}
}

func TestLibraryPackagesCanImportIt(t *testing.T) {
	deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, heavy := range []string{"cobra", "jsonschema", "rbac/umaauthz"} {
		if strings.Contains(string(deps), heavy) {
			t.Errorf("it links %s", heavy)
		}
	}
}

func FuzzLint(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("version: 1\nroutes: [{}, 1, {id: [], expectations: {a: {}}}]"))
	f.Fuzz(func(t *testing.T, text []byte) {
		root, err := yamlfile.Parse(text)
		if err != nil {
			return
		}
		_, problems := Lint(root, names.Contract, Pairs{"rag": {"query"}})
		if _, err := FromNode(root); err != nil && len(problems) == 0 {
			t.Fatalf("Lint passes what does not load: %v", err)
		}
	})
}
