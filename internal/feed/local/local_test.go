package local

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// The copy never assumes that a request has no attributes, so its answers hold whatever is pushed.
func TestAPolicyThatReadsAnAttributeIsLeftToKeycloak(t *testing.T) {
	realm, err := export.Read(filepath.Join(testenv.Root(), "testdata", "shop.json"), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	rules, _ := json.Marshal(rulesCopy{Version: formatVersion, ResourceServer: "api", Realm: realm})
	book, err := evaluator{}.Compile(rules)
	if err != nil {
		t.Fatal(err)
	}
	// A token's claim must not pass for the attribute of the same name.
	holder := evaluator{}.Holder(claims.Set{"sub": "1", "azp": "cli", "region": "north"})
	for _, scope := range []string{"view", "ship", "refund"} {
		if allowed, certain := book.Decide(holder, names.Pair{Resource: "order", Scope: scope}); allowed || certain {
			t.Errorf("order#%s: allowed %t, certain %t", scope, allowed, certain)
		}
	}
}
