package realmcmd

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// These recordings hold every user, so grants must name no more users and no fewer.
func TestGrantsOfOtherProjectsRealms(t *testing.T) {
	realms, _ := filepath.Glob(filepath.Join(filepath.Dir(testenv.Shared(t, "public/README.md")), "*.realm.json"))
	if len(realms) < 5 {
		t.Fatalf("only %v", realms)
	}
	for _, file := range append(realms, testenv.Shared(t, "cases/unlisted-service-account/realm.json")) {
		recording := strings.TrimSuffix(file, "realm.json") + "decisions.json"
		if filepath.Base(file) == "realm.json" {
			recording = filepath.Join(filepath.Dir(file), "keycloak.decisions.json")
		}
		type grants struct{ Allowed, Unknown map[string][]string }
		want := decode[grants](t, read(t, recording))
		got := decode[grants](t, run(t, "grants", "--json", "--realm-file", file).Want(t, app.OK).Stdout)
		same := func(a, b []string) bool {
			return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
		}
		if len(got.Unknown) > 0 || !maps.EqualFunc(got.Allowed, want.Allowed, same) {
			t.Errorf("%s:\n got %v\nwant %v", file, got, want)
		}
	}
}
