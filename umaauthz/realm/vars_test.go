package realm_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/umaauthz/realm"
)

func TestVarsFillPlaceholders(t *testing.T) {
	t.Setenv("NAME", "environment")
	content := []byte("policyEnforcementMode: ENFORCING\nresources:\n- name: ${NAME:doc}\n  scopes: ['${SCOPE}']")
	path := filepath.Join(t.TempDir(), "settings.yaml")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	opts := realm.Options{Vars: map[string]string{"SCOPE": "view"}}
	check := func(r *realm.Realm, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(r.Pairs()); got != "[doc#view]" {
			t.Errorf("got %s", got)
		}
	}
	check(realm.Parse(content, opts))
	check(realm.Load(path, opts))
}
