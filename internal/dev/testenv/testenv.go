// Package testenv gives tests real servers and the files they need.
//
// Keycloak and Mongo return the servers that "make test" starts for all tests;
// a test gets a realm or database of its own there. PrivateKeycloak,
// PrivateMongo and PrivateValkey start a server that the test may break.
//
// It must not import umaauthz, whose own tests use it.
package testenv

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// Root returns the top folder of the checkout. It goes by the working
// directory, so call it before t.Chdir.
func Root() string {
	root, err := devserver.Root()
	if err != nil {
		panic(err)
	}
	return root
}

// Shared returns the full name of a file, such as "caipe/rbac-matrix.yaml", in
// the folder "shared" beside the checkout. Those files are not ours to ship, so
// without them the test is skipped, even in CI.
func Shared(t testing.TB, path string) string {
	t.Helper()
	full := filepath.Join(Root(), "..", "shared", filepath.FromSlash(path))
	if _, err := os.Stat(full); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("../shared/%s is absent", path)
	}
	return full
}

// Missing ends a test that lacks a prerequisite. Normally it skips the test, and "make test" lists
// it at the end. Under "make test" with CI=true, it fails the test.
func Missing(t testing.TB, what, howToGet string) {
	t.Helper()
	message := (&devserver.MissingError{What: what, HowToGet: howToGet}).Error()
	if dir := os.Getenv(devserver.EnvRunDir); dir != "" {
		if os.Getenv("CI") == "true" {
			t.Fatal(message)
		}
		f, err := os.OpenFile(filepath.Join(dir, devserver.SkipsFile), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
		must(t, err)
		_, err = fmt.Fprintln(f, strings.ReplaceAll(message, "\n", " "))
		must(t, errors.Join(err, f.Close()))
	}
	t.Skip(message)
}

// Rbacctl builds the command and returns its path. Repeated calls are cheap,
// because go build leaves a program that is up to date alone.
//
// It compiles as "make dist" does, with -trimpath and without cgo. So do the other
// tests that build a program, and "make lint", so that they all share one set of compiled packages.
func Rbacctl(t testing.TB) string {
	t.Helper()
	name := fmt.Sprintf("bin-%.8x", sha256.Sum256([]byte(Root())))
	unlock, err := devserver.Lock(t.Context(), name)
	must(t, err)
	defer unlock()
	dir, err := devserver.CacheDir(name)
	must(t, err)
	built := filepath.Join(dir, "rbacctl")
	cmd := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-w", "-o", built, "./cmd/rbacctl")
	cmd.Dir, cmd.Env = Root(), append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building rbacctl: %v\n%s", err, out)
	}
	// A link keeps this build even if a later call replaces it.
	if own := filepath.Join(t.TempDir(), "rbacctl"); os.Link(built, own) == nil {
		return own
	}
	return built
}

// callContext bounds one call to a server. Unlike t.Context it also works in a cleanup.
func callContext() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), 3*time.Minute)
}

func uniqueName() string { return "umaauthz-test-" + strings.ToLower(rand.Text()[:8]) }

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until holds reports true, and fails the test after a minute.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for: %s", what)
		}
	}
}
