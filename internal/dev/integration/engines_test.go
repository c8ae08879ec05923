package integration_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/schemas"
	_ "github.com/umaauthz/rbac/umaauthz/opa"
	_ "github.com/umaauthz/rbac/umaauthz/openfga"
	_ "github.com/umaauthz/rbac/umaauthz/realm"
	_ "github.com/umaauthz/rbac/umaauthz/roletable"
)

func TestFiveBackendsDecideAlike(t *testing.T) {
	t.Parallel()
	realm, policies := testenv.Keycloak(t).Personas(t), filepath.Join(testenv.Root(), "testdata", "policies")
	tokens, subjects := map[string]string{}, map[string]string{}
	for _, persona := range testenv.PersonaNames() {
		tokens[persona] = realm.Token(t, persona)
		subjects[persona], _ = readPart(t, tokens[persona], payload)["sub"].(string)
	}
	// The file names its realm, and the imported copy has a name of its own.
	var export map[string]any
	readJSON(t, filepath.Join(testenv.Root(), "testdata", "realm.json"), &export)
	export["realm"] = realm.Name
	renamed, err := json.Marshal(export)
	must(t, err)

	openFGA := openfgatest.Server{URL: testenv.OpenFGA(t).URL}
	t.Run("keycloak and openfga", func(t *testing.T) { testTogether(t, realm, openFGA, subjects) })
	for provider, engine := range map[string]struct {
		source string
		env    env
	}{
		"keycloak": {"keycloak", env{"RBAC_NAME_RULES": "keycloak"}},
		"opa":      {"opa", env{"EXTERNAL_AUTHZ_ENDPOINT": testenv.OPA(t, filepath.Join(policies, "opa", "authz.rego")).URL + "/v1/data/authz/decision"}},
		"openfga":  {"openfga", openFGA.Personas(t, "personas", subjects).Env()},
		"roles":    {"local", env{"RBAC_ROLES_FILE": filepath.Join(policies, "roles.yaml")}},
		"realm":    {"local", env{"RBAC_REALM_FILE": writeFile(t, "realm.json", renamed)}},
	} {
		t.Run(provider, func(t *testing.T) {
			trail := filepath.Join(t.TempDir(), "trail.jsonl")
			a := service(t, realm.Env(), engine.env, env{"AUTHZ_PROVIDER": provider, "AUDIT_FILE": trail})
			cases := append(testenv.PersonaCases(), testenv.Case{Persona: testenv.Alice, Resource: "Agent:default/my-agent", Scope: "tool.execute"})
			for _, c := range cases {
				want := outcome{map[bool]string{true: "OK", false: "DENY_NO_CAPABILITY"}[c.Allowed], engine.source}
				if d := a.Require(t.Context(), tokens[c.Persona], c.Resource, c.Scope); (outcome{string(d.Reason), string(d.Source)}) != want {
					t.Errorf("%+v: got %v, want %v", c, d, want)
				}
			}
			promoted := edit(t, tokens[testenv.Dave], payload, map[string]any{"sub": subjects[testenv.Alice], "realm_access": map[string]any{"roles": []string{"admin"}}})
			if d := viewAdminUI(t, a, promoted); d.Reason != "DENY_INVALID_TOKEN" {
				t.Errorf("a token with edited claims got %v", d)
			}
			shut(t, a)

			events := validEvents(t, trail)
			if len(events) != len(cases)+1 {
				t.Fatalf("%d events for %d checks", len(events), len(cases)+1)
			}
			for i, c := range cases {
				if e := events[i]; e["userId"] != subjects[c.Persona] || e["resource"] != c.Resource || e["scope"] != c.Scope || e["allowed"] != c.Allowed || e["pdp"] != engine.source {
					t.Errorf("%+v: the event is %v", c, e)
				}
			}
		})
	}
}

func validEvents(t *testing.T, path string) (events []map[string]any) {
	t.Helper()
	schema, err := jsonschema.CompileString("audit-event.schema.json", string(schemas.AuditEvent()))
	must(t, err)
	text, err := os.ReadFile(path)
	must(t, err)
	for line := range strings.Lines(string(text)) {
		var event map[string]any
		must(t, json.Unmarshal([]byte(line), &event))
		must(t, schema.Validate(event))
		events = append(events, event)
	}
	return events
}
