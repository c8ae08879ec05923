package openfga

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// TestOpenFGAPage runs the shell blocks of docs/openfga.md, which need an OpenFGA beside Keycloak.
func TestOpenFGAPage(t *testing.T) {
	for _, tool := range []string{"bash", "curl", "jq"} {
		if _, err := exec.LookPath(tool); err != nil {
			testenv.Missing(t, tool, "install it")
		}
	}
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "openfga.md"))
	must(t, err)
	var script, env strings.Builder
	for _, rest := range strings.Split(string(page), "```sh\n")[1:] {
		block, _, _ := strings.Cut(rest, "```")
		script.WriteString(block)
	}
	env.WriteString("RBAC_CLIENT_ID=rbacctl\nRBAC_FALLBACK_CONFIG_PATH=" + os.DevNull + "\n")
	for name, value := range testenv.Keycloak(t).Personas(t).Env() {
		env.WriteString(name + "=" + value + "\n")
	}
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, ".env"), []byte(env.String()), 0o600))
	must(t, os.Symlink(filepath.Join(testenv.Root(), "testdata"), filepath.Join(dir, "testdata")))

	shell := exec.CommandContext(t.Context(), "bash", "-euo", "pipefail", "-c", script.String())
	shell.Dir = dir
	shell.Env = []string{"HOME=" + dir, "OPENFGA_HTTP=" + start(t).URL, "PATH=" + filepath.Dir(testenv.Rbacctl(t)) + string(os.PathListSeparator) + os.Getenv("PATH")}
	out, err := shell.CombinedOutput()
	for _, want := range []string{"OK (source: openfga)", "\ndynamic_agent:my-agent#manage\n", "rag#ingest (2):", "  carol_kb_ingestor\n"} {
		if err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("want %q, got %v:\n%s", want, err, out)
		}
	}
}
