package bench

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// BenchmarkHelper sets the reference helpers' hits, cycling through a full cache, beside Go's hash.
func BenchmarkHelper(b *testing.B) {
	token, parity := sampleToken(b), filepath.Join(testenv.Root(), "parity")
	tokens := make([]string, cacheSize)
	for n := range tokens {
		tokens[n] = variant(token, n)
	}
	b.Run("TypeScript", func(b *testing.B) {
		reportHelper(b, tokens, "Node 18.19 or later", "node", filepath.Join(parity, "ts/dist/bench.js"))
	})
	b.Run("Python", func(b *testing.B) {
		reportHelper(b, tokens, "Python 3.11 or later", filepath.Join(parity, "py/.venv/bin/python"), filepath.Join(parity, "py/bench.py"))
	})
}

// reportHelper runs a script that fills its cache from a file of tokens. Then it makes as many hits
// as each line of input says, and repeats the line.
func reportHelper(b *testing.B, tokens []string, needs, program, script string) {
	_, missing := exec.LookPath(program)
	if _, unbuilt := os.Stat(script); missing != nil || unbuilt != nil {
		testenv.Missing(b, "a reference helper", "install "+needs+", then run make helpers")
	}
	file := filepath.Join(b.TempDir(), "tokens")
	must(b, os.WriteFile(file, []byte(strings.Join(tokens, "\n")), 0o600))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, granted) }))
	defer server.Close()

	cmd := exec.CommandContext(b.Context(), program, script, file)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "KEYCLOAK_URL=" + server.URL, "KEYCLOAK_RESOURCE_SERVER_ID=api", "RBAC_CACHE_TTL_SECONDS=3600"}
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	must(b, err)
	out, err := cmd.StdoutPipe()
	must(b, err)
	must(b, cmd.Start())
	replies := bufio.NewScanner(out)
	hit := func(n int) {
		if _, err := fmt.Fprintln(in, n); err != nil || !replies.Scan() || replies.Text() != fmt.Sprint(n) {
			b.Fatalf("the helper said %q, %v", replies.Text(), err)
		}
	}
	hit(3 * cacheSize) // warms it up
	ratio.Report(b, turn, hashing(tokens, 0), hit)
	must(b, in.Close())
	must(b, cmd.Wait())
}
