package routescmd

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLint(t *testing.T) {
	realm := write(t, "realm.json", `{"realm":"r","enabled":true,"clients":[{"clientId":"api","authorizationServicesEnabled":true,
		"authorizationSettings":{"resources":[{"name":"doc:1","scopes":[{"name":"view"}]},{"name":"lobby"}]}}]}`)
	const view = `resource: "doc:1", scope: view}`
	for rows, want := range map[string]string{
		`{method: propfind, path: "/{id}", resource: "doc:{id}", scope: view}`:             "",
		`{path: /a, authenticated: true}|{method: rpc, path: /p.S/M, authenticated: true}`: "",
		`{path: /a/b, public: true}|{method: PUT, path: "/a/{x}", authenticated: true}`:    "3 hidden_row",
		`{method: PTACH, path: /a, ` + view:                                                "3 unknown_method",
		`{path: /a/b, public: true}|{method: PUT, path: "/a/{x}", ` + view:                 "3 hidden_row",
		`{path: "/{a}", public: true}|{path: "/{b}", public: true}`:                        "4 never_matches warning",
		`{method: rpc, path: Orders.Cancel, public: true}`:                                 "3 never_matches",
		`{method: rpc, path: "/p.S/{method}", public: true}|{path: /p.S/M, ` + view:        "4 unknown_method",
		`{path: /a, pubic: true}|{path: b, public: true}|{path: /c, method: X, ` + view:    "3 schema,4 schema,5 unknown_method",
		`{path: /a, public: true}|{path: /a, ` + view:                                      "4 schema",
		`{path: /a, resource: "doc:1", scopes: {GET: view, PUT: edit}}`:                    "3 missing_pair",
		`{path: /a, resource: lobby, no_scope: true}|{path: /b, deny: true}`:               "",
		`{path: "/{id}", resource: "doc:{id}", no_scope: true}`:                            "3 missing_pair",
		`{path: /a, resource: lobby, scope: view}`:                                         "3 missing_pair",
		`{path: "/{x}", attributes: {tenant_id: "{x}"}, ` + view:                           "",
		`{path: "/{x}", attributes: {region: "{x}"}, ` + view:                              "3 unsent_attribute warning",
		`{path: /a, resource: Doc, scope: view}`:                                           "3 schema,3 missing_pair",
		`{id: a, method: gte, path: /a, expectations: {bob: {status: 200}}, ` + view:       "3 unknown_method",
	} {
		file := write(t, "routes.yaml", "version: 1\nroutes:\n- "+strings.ReplaceAll(rows, "|", "\n- "))
		result := clitest.Command{New: New}.Run(t, "lint", file, "--json", "--realm-file", realm)
		var report struct {
			OK       bool
			Problems []matrix.Problem
		}
		if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil {
			t.Fatal(err, result)
		}
		var got []string
		for _, p := range report.Problems {
			got = append(got, fmt.Sprint(p.Line, " ", p.Kind, map[bool]string{true: " warning"}[p.Warning]))
		}
		ok := want == "" || strings.HasSuffix(want, "warning")
		if strings.Join(got, ",") != want || report.OK != ok || result.Code != map[bool]app.Code{false: app.Failed}[ok] {
			t.Errorf("%s: got %+v, want %s", rows, result, want)
		}
	}
}

func TestText(t *testing.T) {
	command := clitest.Command{New: New}
	file := write(t, "routes.yaml", "version: 1\nroutes:\n- {path: /a, resource: a, scopes: {DELTE: admin}}")
	command.Run(t, "lint", file).Want(t, app.Failed, "routes.yaml:3: unknown_method: ", "did you mean DELETE?", "1 row: 1 mistake, pairs not checked")
	rare := filepath.Join(t.TempDir(), "rare.yaml")
	if err := os.WriteFile(rare, []byte("version: 1\nroutes:\n- {method: UPDATE, path: /a, public: true}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	command.Run(t, "lint", rare).Want(t, app.OK, "rare.yaml:3: warning: ", "did you mean PUT or PATCH?")
	region := write(t, "region.yaml", "version: 1\nroutes:\n- {path: /a, resource: a, scope: b, attributes: {region: north}}")
	command.Run(t, "lint", region).Want(t, app.OK, "RBAC_PUSH_ATTRIBUTES=true")
	for _, env := range []string{"RBAC_PUSH_ATTRIBUTES=true", settings.Provider + "=opa"} {
		if result := (clitest.Command{New: New, Env: []string{env}}).Run(t, "lint", region); !strings.HasPrefix(result.Stdout, "1 row") {
			t.Errorf("%s: %+v", env, result)
		}
	}
	command.Run(t, "lint", write(t, "empty.yaml", "version: 1\nroutes: []")).Want(t, app.Failed, "is empty")
	command.Run(t, "lint", file+"x").Want(t, app.Usage, "routes.yamlx")
	command.Run(t, "lint").Want(t, app.Usage, "one routes file")
}

func TestMCPRules(t *testing.T) {
	realm := write(t, "realm.yaml", `version: 1
client: api
resources: [{name: "tool:search", scopes: [invoke]}]`)
	lint := func(rows ...string) clitest.Result {
		text := "version: 1\nurl: https://tools.example.com/mcp\ntools:\n"
		for _, name := range rows {
			text += fmt.Sprintf("- {name: %q, resource: 'tool:{name}', scope: invoke}\n", name)
		}
		return clitest.Command{New: New}.Run(t, "lint", write(t, "mcp.yaml", text), "--realm-file", realm)
	}
	lint("search", "jira_*").Want(t, app.OK, "2 rows: 0 mistakes, 0 missing pairs")
	lint("search", "delete").Want(t, app.Failed, "mcp.yaml:5: missing_pair: the realm lacks tool:delete#invoke")
	lint("jira_*", "*_delete").Want(t, app.Failed, "mcp.yaml:5: schema: ", "tie")
	lint("a.b").Want(t, app.Failed, "mcp.yaml:4: schema: the row refuses everyone")
	lint().Want(t, app.Failed, "there are no rows")
}
