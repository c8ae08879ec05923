package doctest

import (
	"crypto/rand"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// TestInstall follows the README's blocks that name it, outside the checkout.
func TestInstall(t *testing.T) {
	t.Parallel()
	var steps []string
	var example string
	for _, b := range readPage(t, "README.md").blocks {
		if slices.Contains(b.directives["covered-by"], t.Name()) {
			steps = append(steps, b.text)
		} else if b.lang == "go" && example == "" {
			example = b.text
		}
	}
	if len(steps) != 4 {
		t.Fatalf("the README has %d blocks for this test, want four: install, replace, git URL and run", len(steps))
	}
	install, byReplace, byGit, runExample := steps[0], steps[1], steps[2], steps[3]

	kc, bin := umaauthztest.NewServer(t), t.TempDir()
	kc.Grant("bob", "rag#query")
	s := newShell(t, withoutSettings())
	step := func(script, want string) {
		t.Helper()
		if err := s.run(script, "0"); err != nil || !strings.Contains(s.printed, want) {
			t.Fatalf("%s\nerror: %v; want %q in:\n%s", script, err, want, s.printed)
		}
	}
	flags, err := command(t, inCheckout("."), "go", "env", "GOFLAGS")
	must(t, err)
	step(assignments("export ", map[string]string{
		// These settings find the clone's packages in the build cache: see testenv.Rbacctl.
		"GOFLAGS": flags + " -trimpath -ldflags=-w", "CGO_ENABLED": "0",

		"GOBIN": bin, "GOWORK": "off", "RBAC_TOKEN": kc.Token(umaauthztest.User{Name: "bob"}),
		"GIT_ALLOW_PROTOCOL": "file", // Should the README's rewrite fail, git asks no server.
	}), "")
	commit := clone(t, s.dir)
	t.Cleanup(forgetVersion(t, commit))
	write(t, filepath.Join(s.dir, ".env"), assignments("", map[string]string{
		settings.KeycloakURL: kc.URL, settings.ResourceServerID: kc.ResourceServerID,
		settings.FallbackPath: os.DevNull, settings.StateDir: t.TempDir(),
	}))

	step(install, "")
	step(quote(filepath.Join(bin, "rbacctl"))+" check rag#query --env-file .env", "ALLOWED")

	// As a dependency our code has a version, so no cache holds it, and it is compiled the quick way.
	step(`export GOFLAGS="$GOFLAGS '-gcflags=`+module+`/...=-N -l -dwarf=false'"`, "")
	for _, way := range []struct{ depend, origin string }{{byReplace, "=> "}, {byGit, commit[:12]}} {
		dir := t.TempDir()
		write(t, filepath.Join(dir, "main.go"), example)
		step("cd "+quote(dir)+"\n"+way.depend, "")
		step("go list -m "+module, way.origin)
		step(runExample, "allowed: OK (keycloak)")
	}
}

// withoutSettings is the developer's environment, which go needs, but for what would steer the library.
func withoutSettings() map[string]string {
	env := map[string]string{}
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if !strings.ContainsAny(name, "%.-()") { // Not a name that a shell can export.
			env[name] = value
		}
	}
	for _, setting := range settings.All {
		delete(env, setting.Env)
	}
	return env
}

// clone copies the work tree into a new repository. Its one commit is unique, and so is the
// version that go derives from it: the module cache never sees one version with two contents.
func clone(t *testing.T, dir string) (commit string) {
	t.Helper()
	if _, err := exec.LookPath("git"); err != nil {
		testenv.Missing(t, "git", "install it with your system's package manager")
	}
	for _, file := range sourceFiles(t) {
		data, err := os.ReadFile(inCheckout(file))
		must(t, err)
		write(t, filepath.Join(dir, file), string(data))
	}
	s := newShell(t, map[string]string{"PATH": os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM": "1"})
	if err := s.run("cd "+quote(dir)+"\ngit init -q -b main\ngit add .\n"+
		"git -c user.name=test -c user.email=test@example.com commit -q -m "+rand.Text()+"\ngit rev-parse HEAD", "0"); err != nil {
		t.Fatalf("%v\n%s", err, s.printed)
	}
	return strings.TrimSpace(s.printed)
}

// forgetVersion returns a function that takes the commit's source and archive out of the module cache.
func forgetVersion(t *testing.T, commit string) func() {
	t.Helper()
	cache, err := command(t, inCheckout("."), "go", "env", "GOMODCACHE")
	must(t, err)
	version := "v0.0.0-*-" + commit[:12]
	return func() {
		sources, _ := filepath.Glob(filepath.Join(cache, module+"@"+version))
		downloads, _ := filepath.Glob(filepath.Join(cache, "cache", "download", module, "@v", version+".*"))
		for _, path := range append(sources, downloads...) {
			// go makes what it unpacks read-only.
			_ = filepath.WalkDir(path, func(name string, _ fs.DirEntry, _ error) error { return os.Chmod(name, 0o700) })
			must(t, os.RemoveAll(path))
		}
	}
}
