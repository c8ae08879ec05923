package settings

import "testing"

func TestMisspelt(t *testing.T) {
	known := []string{"id", "path", "status", "realmRoles"}
	for key, want := range map[string]string{
		"ID": "id", "paht": "path", "paths": "path", "realm_roles": "realmRoles", "relmRole": "realmRoles",
		"auth": "", "ok": "", "states2": "", "roles": "",
	} {
		if got := Misspelt(key, known); got != want {
			t.Errorf("%s: got %q, want %q", key, got, want)
		}
	}
}
