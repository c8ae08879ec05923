package rulescmd

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/schemas"
)

func recordedRealms(t *testing.T) (files []string) {
	shared := filepath.Dir(testenv.Shared(t, "README.md"))
	for _, pattern := range []string{"public/*.realm.json", "keycloak/realms/*.realm.json", "cases/*/realm.json", "caipe/realm-config.example.json"} {
		found, _ := filepath.Glob(filepath.Join(shared, pattern))
		if len(found) == 0 {
			t.Fatalf("no %s", pattern)
		}
		for _, file := range found {
			if !strings.Contains(file, "import-refused") {
				files = append(files, file)
			}
		}
	}
	return files
}

func resourceServers(file string) []string {
	return eval.ResourceServers(must(export.Read(file, "", nil)))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func exportFile(t *testing.T, file string, args ...string) clitest.Result {
	t.Helper()
	return clitest.Command{New: NewExport}.Run(t, append(args, "--realm-file", file)...)
}

func TestExportsReadBackAndFitTheSchema(t *testing.T) {
	schema := jsonschema.MustCompileString("rules.json", string(schemas.Rules()))
	check := func(t *testing.T, file string, args ...string) {
		asYAML := exportFile(t, file, args...).Want(t, app.OK).Stdout
		asJSON := exportFile(t, file, append(args, "--json")...).Want(t, app.OK).Stdout
		for _, text := range []string{asYAML, asJSON} {
			if again := exportFile(t, write(t, text)).Want(t, app.OK).Stdout; again != asYAML {
				t.Errorf("%s was\n%s\nand is now\n%s", file, asYAML, again)
			}
		}
		var document any
		if err := json.Unmarshal([]byte(asJSON), &document); err != nil {
			t.Fatal(err)
		}
		if err := schema.Validate(document); err != nil {
			t.Errorf("%s: %v", file, err)
		}
	}
	check(t, "testdata/every-field.yaml")
	t.Run("recorded", func(t *testing.T) {
		for _, file := range recordedRealms(t) {
			for _, client := range resourceServers(file) {
				check(t, file, "--client", client)
			}
		}
	})
}

func TestUnknownPolicyTypePassesThrough(t *testing.T) {
	const rules = `version: 1

policies:
  - name: risk
    type: script-risk.js
    config:
      limits: '{"max": 3}'
`
	if got := exportFile(t, write(t, rules)).Want(t, app.OK).Stdout; got != rules {
		t.Error(got)
	}
}

func TestMistakesInARulesFile(t *testing.T) {
	for rules, want := range map[string]string{
		"version: 2\n":               "version",
		"version: 1\nresource: []":   "line 2",
		"version: 1\nscopes: [a, a]": "defined twice",
		"version: 1\npolicies:\n  - {name: p, type: role, role: [a]}":                   "line 3",
		"version: 1\npolicies:\n  - {name: p, type: role}":                              `"roles"`,
		"version: 1\npolicies:\n  - {name: p, type: rol, roles: [a]}":                   `the type "rol" is none of`,
		"version: 1\npolicies:\n  - {name: p, type: role, roles: [a], logic: negative}": "must be one of POSITIVE, NEGATIVE",
		"version: 1\npolicies:\n  - {name: p, type: scope}":                             `under "permissions"`,
		"version: 1\npermissions:\n  - {name: p, type: scope, policies: [gone]}":        "policy `gone`, which is not defined",
	} {
		exportFile(t, write(t, rules)).Want(t, app.Usage, want)
	}
}

// Each of these would reach the server as a rule that restricts less than its author meant.
func TestPlanRefusesSettingsThatItWouldMisread(t *testing.T) {
	for policy, want := range map[string]string{
		`{"name": "p", "type": "regex", "logic": "NEGATIVE", "config": {"targetClaim": "team", "pattern": "${BANNED}"}}`: "--var BANNED=VALUE",
		`{"name": "p", "type": "scope", "config": {"resource": "[]"}}`:                                                   "write `resources`",
		`{"name": "p", "type": "role", "logic": "NEGATIVE", "config": {"role": "[]"}}`:                                   "write `roles`",
		`{"name": "p", "type": "time", "config": {"hour": "9", "hourend": "17"}}`:                                        "write `hourEnd`",
		`{"name": "p", "type": "role", "logik": "NEGATIVE", "config": {"roles": "[]"}}`:                                  "logik",
	} {
		file := write(t, `{"policyEnforcementMode": "ENFORCING", "policies": [`+policy+`]}`)
		clitest.Command{New: NewPlan}.Run(t, file).Want(t, app.Usage, want)
	}
}

func FuzzRulesFile(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/every-field.yaml")))
	f.Add([]byte(shopRules))
	f.Fuzz(func(t *testing.T, text []byte) {
		first := exportFile(t, write(t, string(text)))
		if first.Code != app.OK {
			return
		}
		if again := exportFile(t, write(t, first.Stdout)).Want(t, app.OK).Stdout; again != first.Stdout {
			t.Errorf("was\n%s\nand is now\n%s", first.Stdout, again)
		}
	})
}
