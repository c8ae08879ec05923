package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const program = "./cmd/rbacctl"

// A file is one member of an archive.
type file struct {
	name string
	mode fs.FileMode
	data []byte
}

// contents returns a target's program, and the licences that must go with it.
func (r release) contents(scratch, target string) ([]file, error) {
	path, err := r.compile(scratch, target)
	if err != nil {
		return nil, err
	}
	binary, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	licences, err := r.licences(target)
	return append([]file{{filepath.Base(path), 0o755, binary}}, licences...), err
}

// compile returns the path of a target's program. A second call finds it up to date.
func (r release) compile(scratch, target string) (string, error) {
	path := filepath.Join(scratch, target, "rbacctl")
	if isWindows(target) {
		path += ".exe"
	}
	_, err := r.run(goEnv(target), "go", "build", "-trimpath", "-buildvcs=false",
		"-ldflags=-s -w -X github.com/umaauthz/rbac/internal/cli.release="+r.version, "-o", path, program)
	return path, err
}

// completions asks this machine's program for them, because they are the same for every target.
func (r release) completions(scratch string) (files []file, err error) {
	rbacctl, err := r.compile(scratch, localTarget)
	if err != nil {
		return nil, err
	}
	for _, c := range []struct{ shell, name string }{
		{"bash", "rbacctl.bash"}, {"fish", "rbacctl.fish"}, {"powershell", "rbacctl.ps1"}, {"zsh", "_rbacctl"},
	} {
		script, err := r.run(nil, rbacctl, "completion", c.shell)
		if err != nil {
			return nil, err
		}
		files = append(files, file{"completions/" + c.name, 0o644, script})
	}
	return files, nil
}

// licences returns our licence, and the licences and notices of the modules that the program links.
func (r release) licences(target string) (files []file, err error) {
	const format = `{{with .Module}}{{if not .Main}}licenses/{{.Path}}/{{end}}|{{.Dir}}{{"\n"}}{{end}}`
	list, err := r.run(goEnv(target), "go", "list", "-deps", "-f", format, program)
	if err != nil {
		return nil, err
	}
	legal := regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)(\.md|\.txt)?$`)
	for _, module := range slices.Compact(slices.Sorted(strings.Lines(string(list)))) {
		folder, dir, _ := strings.Cut(strings.TrimSpace(module), "|")
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if !legal.MatchString(entry.Name()) {
				continue
			}
			text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return nil, err
			}
			files = append(files, file{folder + entry.Name(), 0o644, text})
		}
	}
	return files, nil
}

// goEnv overrides the developer's own settings, which would change the bytes. An empty GOFLAGS would not
// override one from "go env -w".
func goEnv(target string) []string {
	system, arch, _ := strings.Cut(target, "/")
	return []string{
		"GOOS=" + system, "GOARCH=" + arch, "GOAMD64=v1", "GOARM64=v8.0", "CGO_ENABLED=0", "GOFLAGS=-mod=readonly", "GOWORK=off",
	}
}

func isWindows(target string) bool { return strings.HasPrefix(target, "windows/") }

// run returns the stdout of a command that it runs in the checkout.
func (r release) run(env []string, name string, args ...string) ([]byte, error) {
	var stderr strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = r.root, append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w\n%s", filepath.Base(name), args[0], err, &stderr)
	}
	return out, nil
}
