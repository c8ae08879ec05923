package interop

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// node returns the command that runs a script of the folder ts.
func node(t *testing.T, script string, args ...string) []string {
	t.Helper()
	if _, err := os.Stat("ts/node_modules/.package-lock.json"); err != nil {
		testenv.Missing(t, "The MCP SDK for TypeScript", `install npm, and run "make helpers"`)
	}
	program, err := devserver.NodeProgram(t.Context())
	if missing, ok := errors.AsType[*devserver.MissingError](err); ok {
		testenv.Missing(t, missing.What, missing.HowToGet)
	}
	must(t, err)
	return append([]string{program, absolute(t, "ts", script)}, args...)
}

// python returns the command that runs a script of the folder py.
func python(t *testing.T, script string, args ...string) []string {
	t.Helper()
	if _, err := os.Stat("py/.venv/installed"); err != nil {
		testenv.Missing(t, "The MCP SDK for Python", `install Python 3.11 or later with venv, and run "make helpers"`)
	}
	return append([]string{absolute(t, "py", ".venv/bin/python"), absolute(t, "py", script)}, args...)
}

func absolute(t *testing.T, folder, file string) string {
	path, err := filepath.Abs(filepath.Join(folder, file))
	must(t, err)
	return path
}

// output runs a command that must succeed.
func output(t *testing.T, argv ...string) []byte {
	t.Helper()
	var errors strings.Builder
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Stderr = &errors
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", argv[1], err, out, &errors)
	}
	return out
}

// serve starts a server whose last argument is the address to listen on, and returns its MCP endpoint.
// Port 0 picks a free one.
func serve(t *testing.T, port int, settings []string, argv ...string) (endpoint string) {
	t.Helper()
	return testenv.Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		t.Cleanup(func() {
			if log, _ := os.ReadFile(filepath.Join(o.Dir, "server.log")); t.Failed() {
				t.Logf("%v:\n%s", argv, log[max(0, len(log)-3000):])
			}
		})
		o.Port = port
		return devserver.StartProgram(ctx, o, filepath.Base(argv[1]), settings, func(address string) []string { return append(argv, address) })
	}).URL + "/mcp"
}

func serverEverything(t *testing.T) (endpoint string) {
	return serve(t, 0, nil, node(t, "everything.ts")...)
}
