package main

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestLocalArchive(t *testing.T) {
	out := t.TempDir()
	must(t, os.WriteFile(filepath.Join(out, "rbacctl_v0.1.0_linux_amd64.tar.gz"), nil, 0o600))
	must(t, newRelease(testenv.Root(), out, "v1.2.3").write([]string{localTarget}))

	folder := "rbacctl_v1.2.3_" + runtime.GOOS + "_" + runtime.GOARCH
	want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(read(t, out, folder+".tar.gz")), folder)
	if sums := string(read(t, out, "SHA256SUMS")); sums != want {
		t.Errorf("the checksums are %q, want %q", sums, want)
	}
	if left, _ := os.ReadDir(out); len(left) != 2 {
		t.Errorf("an older archive is still there: %v", left)
	}
	run(t, out, "tar", "-xzf", folder+".tar.gz")
	dir := filepath.Join(out, folder)
	for name, text := range map[string]string{
		"LICENSE": "Apache", "licenses/github.com/Nerzal/gocloak/v13/LICENSE": "Apache",
		"completions/rbacctl.bash": "__start_rbacctl", "completions/_rbacctl": "#compdef rbacctl",
	} {
		if !bytes.Contains(read(t, dir, name), []byte(text)) {
			t.Errorf("%s lacks %q", name, text)
		}
	}
	checkProgram(t, dir, "v1.2.3")
}

// TestDockerfile runs the build step on the files that .dockerignore lets through. It needs no Docker.
func TestDockerfile(t *testing.T) {
	root, dir := testenv.Root(), t.TempDir()
	for line := range strings.Lines(string(read(t, root, ".dockerignore"))) {
		if path, kept := strings.CutPrefix(strings.TrimSpace(line), "!"); kept {
			must(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(path)), 0o700))
			run(t, root, "cp", "-R", path, filepath.Join(dir, path))
		}
	}
	dockerfile := strings.ReplaceAll(string(read(t, root, "Dockerfile")), "\\\n", "")
	build := regexp.MustCompile(`(?m)^RUN (.*go build.*)`).FindStringSubmatch(dockerfile)[1]
	run(t, dir, "env", "VERSION=v4.5.6", "TARGETOS="+runtime.GOOS, "TARGETARCH="+runtime.GOARCH, "GOWORK=off", "sh", "-c", build)
	for _, copied := range regexp.MustCompile(`--from=build .*/src/(\S+)`).FindAllStringSubmatch(dockerfile, -1) {
		_, err := os.Stat(filepath.Join(dir, copied[1]))
		must(t, err)
	}
	checkProgram(t, filepath.Join(dir, "out"), "v4.5.6")

	if image := regexp.MustCompile(`golang:(\S+)`).FindStringSubmatch(dockerfile)[1]; !bytes.Contains(read(t, root, "go.mod"), []byte("\ngo "+image+".")) {
		t.Errorf("the Dockerfile has Go %s, and go.mod another", image)
	}
}

// checkProgram has the rbacctl in dir make a check, with no variables set.
func checkProgram(t *testing.T, dir, version string) {
	t.Helper()
	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")
	if out := run(t, dir, "env", "-i", "./rbacctl", "check", "rag#query", "--token", kc.Token(umaauthztest.User{Name: "bob"}), "--keycloak-url", kc.URL,
		"--resource-server-id", kc.ResourceServerID, "--state-dir", t.TempDir(), "--fallback-config-path", os.DevNull); !strings.Contains(out, "ALLOWED") {
		t.Errorf("the check printed %q", out)
	}
	if out := run(t, dir, "./rbacctl", "--version"); !strings.Contains(out, " "+version+" ") {
		t.Errorf("the version is %q, want %s", out, version)
	}
	binary := read(t, dir, "rbacctl")
	if bytes.Contains(binary, []byte(filepath.Join(testenv.Root(), "cmd"))) || bytes.Contains(binary, []byte(filepath.Dir(dir))) {
		t.Error("the program holds the path of its sources, so another checkout would give other bytes")
	}
	if program, err := elf.NewFile(bytes.NewReader(binary)); err == nil && program.Section(".interp") != nil {
		t.Error("the program is not static")
	}
}

func TestWindowsGetsAZip(t *testing.T) {
	r := newRelease(t.TempDir(), "", "") // outside any repository
	name, archive, err := r.pack("windows/arm64", []file{{"rbacctl.exe", 0o755, []byte("MZ")}})
	must(t, err)
	unpacked, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	must(t, err)
	program, err := fs.ReadFile(unpacked, "rbacctl_devel_windows_arm64/rbacctl.exe")
	must(t, err)
	if date := unpacked.File[0].Modified; name != "rbacctl_devel_windows_arm64.zip" || string(program) != "MZ" || date.Year() != 2000 {
		t.Errorf("%s holds %q, dated %v", name, program, date)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for _, c := range []struct{ version, target, want string }{
		{"1.0 beta", localTarget, "VERSION=v1.2.0"}, {"v1", "linux", "linux/amd64"},
	} {
		if err := (release{version: c.version}).write([]string{c.target}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: got %v", c, err)
		}
	}
}

func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
	return string(out)
}

func read(t *testing.T, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return data
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
