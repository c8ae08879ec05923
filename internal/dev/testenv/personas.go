package testenv

import (
	"path/filepath"
	"slices"
	"testing"
)

// The personas of testdata/realm.json. Frank is a client; the rest are users.
const (
	Alice = "alice_admin"
	Bob   = "bob_chat_user"
	Carol = "carol_kb_ingestor"
	Dave  = "dave_no_role"
	Eve   = "eve_dynamic_agent_user"
	Frank = "frank_service_account"
)

// PersonaNames lists the six personas.
func PersonaNames() []string { return []string{Alice, Bob, Carol, Dave, Eve, Frank} }

// Personas imports a copy of testdata/realm.json for this test.
func (k *KeycloakServer) Personas(t testing.TB) *Realm {
	t.Helper()
	return k.ImportRealm(t, readFile(t, filepath.Join(Root(), "testdata", "realm.json")))
}

// ExtrasPath names the fallback rules that go with the personas' realm.
func ExtrasPath() string { return filepath.Join(Root(), "testdata", "realm-config-extras.json") }

// Case is one expected decision.
type Case struct {
	Persona, Resource, Scope string
	Allowed                  bool
}

// PersonaCases returns what every engine must decide for each persona on each
// pair of testdata/realm.json.
func PersonaCases() []Case {
	type who = []string
	table := []struct {
		resource, scope string
		allowed         who
	}{
		{"admin_ui", "view", who{Alice}},
		{"admin_ui", "configure", who{Alice}},
		{"admin_ui", "admin", who{Alice}},
		{"supervisor", "invoke", who{Alice, Bob, Carol, Eve}},
		{"supervisor", "configure", who{Alice}},
		{"rag", "query", who{Alice, Bob, Carol, Eve}},
		{"rag", "ingest", who{Alice, Carol}},
		{"rag", "admin", who{Alice}},
		{"dynamic_agent", "view", who{Alice, Bob, Carol, Eve}},
		{"dynamic_agent", "invoke", who{Alice, Eve}},
		{"dynamic_agent", "manage", who{Alice}},
		{"dynamic_agent:my-agent", "view", who{Alice, Eve}},
		{"dynamic_agent:my-agent", "invoke", who{Alice, Eve}},
		{"dynamic_agent:my-agent", "manage", who{Alice}},
		{"dynamic_agent:other-agent", "view", who{Alice}},
		{"dynamic_agent:other-agent", "invoke", who{Alice}},
		{"dynamic_agent:other-agent", "manage", who{Alice}},
		{"argocd_mcp", "read", who{Alice, Bob, Carol, Eve, Frank}},
		{"argocd_mcp", "write", who{Alice}},
		{"skill", "view", who{Alice, Bob, Carol, Eve}},
		{"skill", "invoke", who{Alice, Bob, Carol, Eve}},
		{"skill", "manage", who{Alice}},
		{"audit_log", "read", who{Alice}},
		{"audit_log", "delete", nil},
	}
	var cases []Case
	for _, persona := range PersonaNames() {
		for _, row := range table {
			cases = append(cases, Case{persona, row.resource, row.scope, slices.Contains(row.allowed, persona)})
		}
	}
	return cases
}
