package doctest

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const tutorialPage = "docs/tutorial.md"

// TestTutorial follows the tutorial on a real Keycloak. It changes only the server's address, the
// admin's login and the realm's name.
func TestTutorial(t *testing.T) {
	t.Parallel()
	kc, realm := testenv.Keycloak(t), "umaauthz-test-"+strings.ToLower(rand.Text()[:10])
	login := func(variable string) string { return quote(cmp.Or(os.Getenv(variable), devserver.KeycloakAdmin)) }
	ours := strings.NewReplacer("http://127.0.0.1:8180", kc.URL, "tutorial", realm,
		"RBAC_ADMIN_USER=admin", "RBAC_ADMIN_USER="+login(devserver.EnvKeycloakAdmin),
		"RBAC_ADMIN_PASSWORD=admin", "RBAC_ADMIN_PASSWORD="+login(devserver.EnvKeycloakAdminPassword))
	p := readPage(t, tutorialPage)

	env := withoutSettings()
	env["PATH"] = filepath.Dir(testenv.Rbacctl(t)) + string(os.PathListSeparator) + env["PATH"]
	env["CLONE"], env["GOWORK"] = inCheckout("."), "off"
	env[settings.FallbackPath], env[settings.StateDir] = os.DevNull, t.TempDir()

	t.Cleanup(func() {
		type listed struct{ Realm string }
		var realms []listed
		kc.Admin(t, http.MethodGet, "/admin/realms?briefRepresentation=true", nil, &realms)
		if slices.Contains(realms, listed{realm}) {
			kc.Admin(t, http.MethodDelete, "/admin/realms/"+realm, nil, nil)
		}
	})
	s := newShell(t, env)
	ports := s.freePorts(p)
	for _, b := range p.blocks {
		func() {
			if !strings.Contains(b.text, "go build") { // That block is slow, and asks nothing of Keycloak.
				defer kc.LockAdmin(t)()
			}
			if err := s.runBlock(b.rewritten(ports).rewritten(ours)); err != nil {
				t.Fatalf("%s: %v\n%s--- printed:\n%s", b, err, b.text, s.printed)
			}
		}()
	}
}
