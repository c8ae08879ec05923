package schemas_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/schemas"
)

// check validates a document. An empty want means that it is valid; any other is part of the error.
func check(t *testing.T, schema []byte, doc, want string) {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat = true
	if err := compiler.AddResource("schema.json", strings.NewReader(string(schema))); err != nil {
		t.Fatal(err)
	}
	var value any
	if err := json.Unmarshal([]byte(doc), &value); err != nil {
		t.Fatal(err)
	}
	err := compiler.MustCompile("schema.json").Validate(value)
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", doc, err, want)
	}
}

func TestExtras(t *testing.T) {
	for rules, want := range map[string]string{
		`{}`: "",
		`{"$comment": "x", "$schema": "y", "My kb:1": {"$comment": ["z"], "mode": "deny_all"}}`: "",
		`{"a": {"mode": "realm_role", "role": "admin"}}`:                                        "",
		`{"a": {"mode": "realm_role"}}`:                                                         "missing properties: 'role'",
		`{"a": {"mode": "realm_role", "role": ""}}`:                                             "/a/role",
		`{"a": {"mode": "deny_all", "role": "admin"}}`:                                          "/a/role",
		`{"a": {"mode": "allow_all"}}`:                                                          "/a/mode",
		`{"a": {"mode": "deny_all", "roles": []}}`:                                              "'roles' not allowed",
		`{"a": {}}`: "missing properties: 'mode'",
	} {
		check(t, schemas.RealmConfigExtras(), `{"$comment": "x", "version": 1, "pdp_unavailable_fallback": `+rules+`}`, want)
	}
	check(t, schemas.RealmConfigExtras(), `{"version": 2, "pdp_unavailable_fallback": {}}`, "/version")
	check(t, schemas.RealmConfigExtras(), `{"version": 1}`, "pdp_unavailable_fallback")
}

func TestEvent(t *testing.T) {
	const sound = `{"userId": "u", "resource": "r", "scope": "s", "allowed": true, "reason": "OK",
		"source": "go", "service": "x", "ts": "2026-01-02T03:04:05.678Z", `
	for change, want := range map[string]string{ // of a repeated key, the last counts
		`"resource": "Default Resource, é"`: "",
		`"scope": "kb.query"`:               "",
		`"pdp": "openfga"`:                  "",
		`"source": "py"`:                    "",
		`"resource": "a#b"`:                 "/resource",
		`"resource": "a\u0085b"`:            "/resource",
		`"resource": "a\n"`:                 "/resource",
		`"resource": "\u2003a"`:             "/resource",
		`"resource": "resource-type-any:a"`: "/resource",
		`"scope": "a,b"`:                    "/scope",
		`"scope": "a "`:                     "/scope",
		`"scope": ""`:                       "/scope",
		`"reason": "MAYBE"`:                 "/reason",
		`"source": "keycloak"`:              "/source",
		`"ts": "yesterday"`:                 "/ts",
		`"token": "x"`:                      "'token' not allowed",
	} {
		check(t, schemas.AuditEvent(), sound+change+"}", want)
	}
}

func TestCAIPEsDocumentsAreValid(t *testing.T) {
	read := func(name string) []byte {
		data, err := os.ReadFile(testenv.Shared(t, "caipe/"+name))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	check(t, schemas.RealmConfigExtras(), string(read("realm-config-extras.json")), "")
	var theirs struct{ Examples []json.RawMessage }
	if err := json.Unmarshal(read("audit-event.schema.json"), &theirs); err != nil || len(theirs.Examples) == 0 {
		t.Fatal("no examples:", err)
	}
	for _, example := range theirs.Examples {
		check(t, schemas.AuditEvent(), string(example), "")
	}
}
