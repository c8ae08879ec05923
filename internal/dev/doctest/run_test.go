package doctest

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// TestPagesRun compiles every Go block, with or without servers, and runs each page on real ones.
func TestPagesRun(t *testing.T) {
	pages := manual(t)
	program, err := build(t, pages)
	must(t, err)
	for _, p := range pages {
		if p.path == tutorialPage || p.path == mcpTutorialPage || !slices.ContainsFunc(p.blocks, func(b block) bool { return b.runs() || b.has("output") }) {
			continue
		}
		t.Run(path.Base(p.path), func(t *testing.T) {
			t.Parallel()
			s := afterMakeUp(t)
			s.program = program
			if p.path == "docs/fleet.md" {
				addValkey(t, s)
			}
			must(t, s.runPage(p))
		})
	}
}

// afterMakeUp returns a shell in a folder that looks like a clone after "make up" and "make build".
func afterMakeUp(t *testing.T) *shell {
	t.Helper()
	realm, db, rbacctl := testenv.Keycloak(t).Personas(t), testenv.Mongo(t), testenv.Rbacctl(t)
	s := newShell(t, map[string]string{
		"PATH": filepath.Dir(rbacctl) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"HOME": t.TempDir(),
	})
	s.token = realm.Token(t, testenv.Alice)
	must(t, os.CopyFS(filepath.Join(s.dir, "testdata"), os.DirFS(inCheckout("testdata"))))
	must(t, os.Symlink(filepath.Dir(rbacctl), filepath.Join(s.dir, "bin")))

	env := realm.Env()
	maps.Copy(env, db.Env())
	env["RBAC_CLIENT_ID"], env["RBAC_SERVICE_CLIENT_SECRET"] = "rbacctl", "caipe-platform-dev-secret"
	env["RBAC_FALLBACK_CONFIG_PATH"] = filepath.Join(s.dir, "testdata", "realm-config-extras.json")
	write(t, filepath.Join(s.dir, ".env"), assignments("", env))
	return s
}

// addValkey adds what "make up VALKEY=1" does.
func addValkey(t *testing.T, s *shell) {
	t.Helper()
	path := filepath.Join(s.dir, ".env")
	env, err := os.ReadFile(path)
	must(t, err)
	write(t, path, string(env)+assignments("", map[string]string{"RBAC_SYNC_URL": testenv.PrivateValkey(t).URL}))
}
