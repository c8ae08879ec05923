package umaauthztest_test

import (
	"os"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestSetenvReplacesTheDevelopersSettings(t *testing.T) {
	t.Setenv("MONGODB_URI", "mongodb://db.invalid")
	t.Setenv("RBAC_CACHE_TTL_SECONDS", "soon")
	t.Setenv("AUTHZ_PROVIDER", "opa")
	t.Setenv("KEYCLOAK_REALM", "production")
	kc := serverForBob(t)
	kc.Setenv(t)

	got, err := umaauthz.ConfigFromEnv()
	if err != nil {
		t.Fatal(err)
	}
	want := kc.Config()
	if got.KeycloakURL != want.KeycloakURL || got.Realm != want.Realm ||
		got.ResourceServerID != want.ResourceServerID || got.FallbackConfigPath != want.FallbackConfigPath ||
		got.ServiceClientID != want.ServiceClientID || got.ServiceClientSecret != want.ServiceClientSecret {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if uri := os.Getenv("MONGODB_URI"); uri != "" {
		t.Errorf("MONGODB_URI is still %s", uri)
	}
}

func TestTheManualShowsATestThatRuns(t *testing.T) {
	page, err := os.ReadFile("../../docs/testing.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{"manual_test.go", "manual_revocation_test.go", "manual_objects_test.go"} {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		_, code, _ := strings.Cut(string(source), "\n\n")
		if !strings.Contains(string(page), "```go\n"+code+"```") {
			t.Errorf("docs/testing.md does not show %s: copy it there", file)
		}
	}
}
