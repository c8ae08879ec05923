package testenv

import (
	"context"
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// Process is a server that belongs to one test, which may Stop, Kill, Freeze,
// Thaw and Restart it. It ends with the test.
type Process struct {
	*devserver.Server
}

// Restart starts the server again on the same port and data, stopping it first
// if it runs, and returns when it is ready.
func (p *Process) Restart(t testing.TB) {
	t.Helper()
	must(t, p.Server.Restart(t.Context()))
}

// Start runs a server, such as devserver.StartKeycloak, for this test alone.
//
// A bare "go test" that was pointed at no server skips instead, so that it
// stays quick and downloads nothing.
func Start(t testing.TB, start func(context.Context, devserver.Options) (*devserver.Server, error)) *Process {
	t.Helper()
	skipIfBare(t, "starts a real server")
	server, err := start(t.Context(), devserver.Options{Dir: t.TempDir()})
	// A port that was free when it was chosen can be taken a moment later. Each try chooses anew.
	for tries := 1; errors.Is(err, syscall.EADDRINUSE) && tries < 3; tries++ {
		server, err = start(t.Context(), devserver.Options{Dir: t.TempDir()})
	}
	mustHave(t, err)
	t.Cleanup(server.Kill)
	return &Process{server}
}

// Helm returns the path of helm. Like Start, it skips in a bare "go test".
func Helm(t testing.TB) string {
	t.Helper()
	skipIfBare(t, "runs Helm")
	path, err := devserver.HelmProgram(t.Context())
	mustHave(t, err)
	return path
}

func skipIfBare(t testing.TB, because string) {
	t.Helper()
	if os.Getenv(devserver.EnvRunDir)+os.Getenv(devserver.EnvKeycloakURL)+os.Getenv(devserver.EnvMongoURI) == "" {
		t.Skipf(`this test %s: run "make test"`, because)
	}
}

// mustHave is must, except that it reports a missing program through Missing.
func mustHave(t testing.TB, err error) {
	t.Helper()
	if missing, ok := errors.AsType[*devserver.MissingError](err); ok {
		Missing(t, missing.What, missing.HowToGet)
	}
	must(t, err)
}
