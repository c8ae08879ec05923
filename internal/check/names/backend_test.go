package names_test

import (
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
)

func TestIsBackend(t *testing.T) {
	for name, want := range map[string]bool{
		"opa": true, "my_pdp2": true, "2nd": true, "_x": true, "keycloak": true, "local": true,
		"": false, "cache": false, "OPA": false, "my-pdp": false, "a b": false, "é": false, "opa\n": false,
	} {
		if got := names.IsBackend(name); got != want {
			t.Errorf("IsBackend(%q) = %t, want %t", name, got, want)
		}
	}
}
