package integration_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const library = "github.com/umaauthz/rbac/umaauthz"

// linked lists a package and all that a program links with it.
func linked(t *testing.T, pkg string) []string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", "list", "-deps", pkg)
	cmd.Dir = testenv.Root()
	out, err := cmd.Output()
	must(t, err)
	deps := strings.Fields(string(out))
	if !slices.Contains(deps, pkg) {
		t.Fatalf("go list did not list %s: %s", pkg, out)
	}
	return deps
}

func TestLibraryLinksOnlyKeycloakAndMongoDB(t *testing.T) {
	unwanted := []string{
		"spf13/", "grpc", "protobuf", "prometheus", "opentelemetry",
		"open-policy-agent", "openfga", "cedar", "casbin", "cel-go", "authzed",
		"valkey", "/internal/feed/stream", "/internal/feed/local", "/internal/realm",
		"/internal/cli", "/internal/standin", "/internal/dev/testenv", "/internal/dev/devserver",
	}
	for _, dep := range linked(t, library) {
		above := strings.HasPrefix(dep, library+"/") && !strings.HasPrefix(dep, library+"/audit")
		if above || dep == "testing" || slices.ContainsFunc(unwanted, func(s string) bool { return strings.Contains(dep, s) }) {
			t.Errorf("umaauthz links %s", dep)
		}
	}
}

func TestOnlyOtelauthzLinksOpenTelemetry(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, library+"/...")
	cmd.Dir = testenv.Root()
	out, err := cmd.Output()
	must(t, err)
	var linking []string
	for line := range strings.Lines(string(out)) {
		pkg, deps, _ := strings.Cut(line, " ")
		if strings.Contains(deps, "go.opentelemetry.io/") {
			linking = append(linking, pkg)
		}
		if strings.Contains(deps, "go.opentelemetry.io/otel/sdk") {
			t.Errorf("%s links the SDK, which is the program's to choose", pkg)
		}
	}
	if !slices.Equal(linking, []string{library + "/otelauthz"}) {
		t.Errorf("these link OpenTelemetry: %v", linking)
	}
}

func TestAuditLiesBelowTheLibrary(t *testing.T) {
	for _, pkg := range []string{library + "/audit", library + "/audit/mongoaudit"} {
		if slices.Contains(linked(t, pkg), library) {
			t.Errorf("%s imports umaauthz", pkg)
		}
	}
}

func TestReadingAStreamLinksNoEvaluator(t *testing.T) {
	for _, dep := range linked(t, library+"/valkey") {
		if strings.Contains(dep, "/internal/realm") {
			t.Errorf("umaauthz/valkey links %s", dep)
		}
	}
}
