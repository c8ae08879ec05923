package matrixcmd

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/tablelint"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

func TestLint(t *testing.T) {
	const settings = `{"policies": [], "resources": [{"name": "rag", "scopes": [{"name": "kb.query"}]}]}`
	cmd := clitest.Command{New: New, Env: []string{"RBAC_NAME_RULES=keycloak"}}
	path := file(t, row("a", "GET /", "rag#kb.query", annOnly))
	two := write(t, `{"realm": "r", "enabled": true, "clients": [
		{"clientId": "x", "authorizationServicesEnabled": true, "authorizationSettings": `+settings+`},
		{"clientId": "y", "authorizationServicesEnabled": true, "authorizationSettings": {}}]}`)
	cmd.Run(t, "lint", path, "--json").Want(t, app.OK, `"ok":true`, `"problems":[]`)
	cmd.Run(t, "lint", path, "--name-rules=contract").Want(t, app.Failed, "file:3: schema: a: ", "pairs not checked")
	cmd.Run(t, "lint", path, "--realm-file", write(t, settings)).Want(t, app.OK, "0 missing pairs")
	cmd.Run(t, "lint", path, "--realm-file", two).Want(t, app.Usage, "--client: x, y")
	cmd.Run(t, "lint", path, "--realm-file", two, "--client=x").Want(t, app.OK)
	cmd.Run(t, "lint", path, "--realm-file", two, "--client=y").Want(t, app.Failed, "missing_pair: a: ")
	cmd.Run(t, "lint", path, "--realm-file", write(t, "{}")).Want(t, app.Usage, `has neither "realm"`)
	cmd.Run(t, "lint", path, "--realm-file", path).Want(t, app.Usage, "--realm-file: ")
	cmd.Run(t, "lint", path, "--realm-file=").Want(t, app.Usage)
	cmd.Run(t, "lint", write(t, "a: 1\nb: : 2")).Want(t, app.Usage, "line 2: not valid YAML")
}

func TestAMisspeltPersonaIsItsOwnRowsFault(t *testing.T) {
	path := file(t, row("a", "GET /", "rag#query", annOnly), row("b", "GET /", "rag#query", annOnly), row("c", "GET /", "rag#query", "ann: "+allow+", bbo: "+deny))
	clitest.Command{New: New}.Run(t, "lint", path).Want(t, app.Failed, `c: most rows do not name "bbo"`, `c: no expectation for "bob"`, "2 schema breaks")
}

func TestLintCAIPE(t *testing.T) {
	path := testenv.Shared(t, "caipe/rbac-matrix.yaml")
	out := clitest.Command{New: New}.Run(t, "lint", path, "--json", "--realm-file", testenv.Shared(t, "caipe/realm-config.example.json")).Want(t, app.Failed)
	var report tablelint.Report
	if err := json.Unmarshal([]byte(out.Stdout), &report); err != nil {
		t.Fatal(err)
	}
	got := map[matrix.Kind][]string{}
	for _, problem := range report.Problems {
		got[problem.Kind] = append(got[problem.Kind], problem.Row)
	}
	m, err := matrix.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	// The recorded decisions list the realm's pairs without our reader.
	cases := testenv.CAIPECases(t)
	var dotted, missing []string
	for _, row := range m.Rows {
		if row.Scope == "audit.view" {
			dotted = append(dotted, row.ID)
		}
		if !slices.ContainsFunc(cases, func(c testenv.Case) bool { return c.Resource == row.Resource && c.Scope == row.Scope }) {
			missing = append(missing, row.ID)
		}
	}
	if len(dotted) != 6 || len(missing) != 34 || len(report.Problems) != 40 ||
		!slices.Equal(got[matrix.KindSchema], dotted) || !slices.Equal(got[matrix.KindMissingPair], missing) {
		t.Errorf("got %v, want %v and %v", got, dotted, missing)
	}
}

func TestLintOfNoRowsFails(t *testing.T) {
	clitest.Command{New: New}.Run(t, "lint", file(t, "  []")).Want(t, app.Failed, `"routes" is empty`)
}

func TestCAIPEsNewerMatrixLoads(t *testing.T) {
	m, err := matrix.Load(testenv.Shared(t, "caipe/rbac-matrix.newer.yaml"))
	if err != nil || len(m.Rows) != 105 || len(m.Warnings) != 4 {
		t.Fatalf("got %v and %+v", err, m)
	}
}
