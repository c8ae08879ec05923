package doctest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/umaauthz/rbac"

const dispatcher = `package main

import (
	"log"
	"os"
%s)

func main() {
	run := map[string]func() error{
%s}[os.Args[1]]
	os.Args = append(os.Args[:1], os.Args[2:]...)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
`

// build compiles the pages' Go blocks, as a module of their own. It links one program, which
// runs the block that its first argument names.
func build(t *testing.T, pages []*page) (program string, err error) {
	t.Helper()
	dir, known := t.TempDir(), importable(t)
	var imports, table strings.Builder
	for i, p := range pages {
		for j, b := range p.blocks {
			if !b.compiles() {
				continue
			}
			source, err := asPackage(b, known)
			if err != nil {
				return "", err
			}
			name := fmt.Sprintf("page%dblock%d", i, j)
			write(t, filepath.Join(dir, name, "block.go"), source)
			if b.runs() {
				fmt.Fprintf(&imports, "%s %q\n", name, "manual/"+name)
				fmt.Fprintf(&table, "%q: %s.Run,\n", b, name)
			} else {
				fmt.Fprintf(&imports, "_ %q\n", "manual/"+name)
			}
		}
	}
	write(t, filepath.Join(dir, "main.go"), fmt.Sprintf(dispatcher, &imports, &table))
	write(t, filepath.Join(dir, "go.sum"), read(t, "go.sum"))
	write(t, filepath.Join(dir, "go.mod"), strings.Replace(read(t, "go.mod"), module, "manual", 1)+
		fmt.Sprintf("require %s v0.0.0\nreplace %[1]s => %q\n", module, inCheckout(".")))
	program = filepath.Join(dir, "example")
	_, err = command(t, dir, "go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", program, ".")
	return program, err
}

// importable maps the names of the standard and our public packages to their paths. Of two
// with one name the shorter path wins, and ours win over both.
func importable(t *testing.T) map[string]string {
	t.Helper()
	list, err := command(t, inCheckout("."), "go", "list", "-e", "-find", "std", "./umaauthz/...", "./schemas")
	must(t, err)
	paths := map[string]string{}
	for path := range strings.FieldsSeq(list) {
		if strings.Contains(path, "internal") || strings.HasPrefix(path, "vendor/") {
			continue
		}
		name := packageName(path)
		if other, taken := paths[name]; !taken || len(path) < len(other) || strings.HasPrefix(path, module) {
			paths[name] = path
		}
	}
	return paths
}

// command returns a program's stdout.
func command(t *testing.T, dir, name string, args ...string) (string, error) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "GOWORK=off", "CGO_ENABLED=0")
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", name, args[0], err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
}
