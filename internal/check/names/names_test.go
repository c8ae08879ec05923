package names

import (
	"regexp"
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	long := strings.Repeat("a", MaxBytes)
	for _, tc := range []struct {
		resource, scope    string
		contract, keycloak bool
	}{
		{"admin_ui", "view", true, true},
		{"dynamic_agent:My-agent_1", "invoke", true, true},
		{long, long, true, true},
		{"rag", "kb.query", false, true},
		{"RAG", "query", false, true},
		{"a:b:c", "view:all", false, true},
		{"a:", "view", false, true},
		{"a,b", "view", false, true},
		{"my docs/知識", "view", false, true},
		{"resource-types:x", "view", false, true},
		{long + "a", "view", false, false},
		{"rag", long + "a", false, false},
		{"", "query", false, false},
		{"rag", "", false, false},
		{"rag", "query,admin", false, false},
		{"rag#query", "admin", false, false},
		{"rag", "query#admin", false, false},
		{"rag", "query\n", false, false},
		{"ra\x00g", "query", false, false},
		{"ra\u0085g", "query", false, false},
		{" ", "query", false, false},
		{"rag\u00a0", "query", false, false},
		{"ra\xffg", "query", false, false},
		{"resource-type:doc", "view", false, false},
		{"resource-type-any:doc", "view", false, false},
		{"resource-type-owner:doc", "view", false, false},
		{"resource-type-instance:doc", "view", false, false},
	} {
		strict, wide := Contract.Check(tc.resource, tc.scope), Keycloak.Check(tc.resource, tc.scope)
		if (strict == nil) != tc.contract || (wide == nil) != tc.keycloak {
			t.Errorf("%q#%q: contract %v, keycloak %v", tc.resource, tc.scope, strict, wide)
		}
		if strict != nil && strings.Contains(strict.Error(), "RBAC_NAME_RULES") != tc.keycloak {
			t.Errorf("%q#%q: the setting must be named exactly when it would help: %v", tc.resource, tc.scope, strict)
		}
	}
}

func FuzzContractRulesAreTheContractsPatterns(f *testing.F) {
	resource, scope := regexp.MustCompile(`^[a-z0-9_]+(:[A-Za-z0-9_-]+)?$`), regexp.MustCompile(`^[a-z_]+$`)
	for _, seed := range []string{"rag", "a:B-1", "a:", ":a", "a:b:c", "A", "a\n", "a1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		short := len(name) <= MaxBytes
		if got := Contract.CheckResource(name) == nil; got != (short && resource.MatchString(name)) {
			t.Errorf("resource %q: accepted is %v", name, got)
		}
		if got := Contract.CheckScope(name) == nil; got != (short && scope.MatchString(name)) {
			t.Errorf("scope %q: accepted is %v", name, got)
		}
	})
}
