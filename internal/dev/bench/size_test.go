package bench

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// BenchmarkProgramSize builds the README's first program as a user would. The tests build with other
// flags, and so their programs have other sizes.
func BenchmarkProgramSize(b *testing.B) {
	readme, err := os.ReadFile(filepath.Join(testenv.Root(), "README.md"))
	must(b, err)
	_, source, _ := strings.Cut(string(readme), "```go\n")
	source, _, _ = strings.Cut(source, "```")
	program := filepath.Join(b.TempDir(), "hello")
	must(b, os.WriteFile(program+".go", []byte(source), 0o600))
	for b.Loop() {
		if out, err := exec.CommandContext(b.Context(), "go", "build", "-o", program, program+".go").CombinedOutput(); err != nil {
			b.Fatalf("%v\n%s", err, out)
		}
	}
	info, err := os.Stat(program)
	must(b, err)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(info.Size())/1e6, "MB")
}
