package main

import (
	"io"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestDemoIgnoresTheEnvironment(t *testing.T) {
	t.Setenv("KEYCLOAK_URL", "not a URL")
	t.Setenv("RBAC_CACHE_TTL_SECONDS", "0")
	t.Setenv("BOOTSTRAP_ADMIN_EMAILS", "bob@example.com")
	var out strings.Builder
	if err := run(t.Context(), &out, story); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for _, want := range []string{
		"stand-in", "cache", "DENY_NO_CAPABILITY", "OK_BOOTSTRAP_ADMIN", "OK_ROLE_FALLBACK", "DENY_PDP_UNAVAILABLE",
		"carol logs out", "DENY_INVALID_TOKEN", "alice@example.com", `"source":"go"`,
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the output lacks %q:\n%s", want, &out)
		}
	}
}

func TestDemoFailsOnAnUnexpectedAnswer(t *testing.T) {
	err := run(t.Context(), io.Discard, func(d *demo) {
		d.check("Wishful", "bob", "admin_ui#view", "OK", umaauthz.SourceKeycloak)
	})
	if err == nil || !strings.Contains(err.Error(), "Wishful: expected OK") {
		t.Errorf("got %v, want the check named", err)
	}
}
