package doctest

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const tutorialPage, mcpTutorialPage = "docs/tutorial.md", "docs/mcp-tutorial.md"

func TestTutorial(t *testing.T) {
	t.Parallel()
	follow(t, tutorialPage, "tutorial")
}

func TestMCPTutorial(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("python3"); err != nil {
		testenv.Missing(t, "python3", "install it")
	}
	follow(t, mcpTutorialPage, "mcp-tutorial")
}

// follow runs a tutorial on a real Keycloak. It changes only the server's address, the admin's login
// and the realm's name.
func follow(t *testing.T, path, realmInPage string) {
	kc, realm := testenv.Keycloak(t), "umaauthz-test-"+strings.ToLower(rand.Text()[:10])
	login := func(variable string) string { return quote(cmp.Or(os.Getenv(variable), devserver.KeycloakAdmin)) }
	ours := strings.NewReplacer("http://127.0.0.1:8180", kc.URL, realmInPage, realm,
		"RBAC_ADMIN_USER=admin", "RBAC_ADMIN_USER="+login(devserver.EnvKeycloakAdmin),
		"RBAC_ADMIN_PASSWORD=admin", "RBAC_ADMIN_PASSWORD="+login(devserver.EnvKeycloakAdminPassword))
	p := readPage(t, path)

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
			if strings.Contains(b.text, "create ") || strings.Contains(b.text, "rbacctl realm ") { // These act as the admin.
				defer kc.LockAdmin(t)()
			}
			if err := s.runBlock(b.rewritten(ports).rewritten(ours)); err != nil {
				t.Fatalf("%s: %v\n%s--- printed:\n%s", b, err, b.text, s.printed)
			}
		}()
	}
}
