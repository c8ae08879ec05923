// Package parity_test tests the TypeScript and Python reference helpers and adapters.
package parity_test

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli/parity/runner"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const patience = time.Minute

// A language holds shell commands, to be run in this folder.
type language struct {
	name, runner, adapter string
	ownHelper             string // for the adapter
	needs, built, install string
}

var (
	typeScript = language{
		name: "ts", runner: "node ts/dist/runner.js", adapter: "node ts/dist/adapter.js", ownHelper: "ts/testdata/helper.ts",
		needs: "node", built: "ts/dist/runner.js", install: "Node 18.19 or later with npm",
	}
	python = language{
		name: "py", runner: "py/.venv/bin/python py/runner.py", adapter: "py/.venv/bin/python -S py/adapter.py", ownHelper: "py/testdata/own/helper.py",
		needs: "py/.venv/bin/python", built: "py/.venv/installed", install: "Python 3.11 or later with venv",
	}
)

func (l language) require(t *testing.T) {
	t.Helper()
	_, missing := exec.LookPath(l.needs)
	if _, unbuilt := os.Stat(l.built); missing != nil || unbuilt != nil {
		testenv.Missing(t, "the reference helper in parity/"+l.name, "install "+l.install+", then run make helpers")
	}
}

func eachLanguage(t *testing.T, test func(*testing.T, language)) {
	t.Helper()
	t.Parallel()
	for _, l := range []language{typeScript, python} {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			l.require(t)
			test(t, l)
		})
	}
}

// environ returns the environment without the developer's own settings. It also leaves out the
// system's certificates, since loading them takes a quarter of Python's start-up time.
func environ(settings map[string]string) []string {
	env := []string{"PATH=" + os.Getenv("PATH"), "HOME=" + os.Getenv("HOME"), "SSL_CERT_FILE=" + os.DevNull}
	for name, value := range settings {
		env = append(env, name+"="+value)
	}
	return env
}

type session struct {
	*runner.Process
	t     *testing.T
	asked int
}

func start(t *testing.T, command string, settings map[string]string) *session {
	t.Helper()
	p, err := runner.Start(command, environ(settings), patience)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Stop)
	return &session{Process: p, t: t}
}

// ask returns an answer as "ALLOWED REASON SOURCE", with a dash for an absent field.
func (s *session) ask(token, resource, scope string) string {
	s.t.Helper()
	s.asked++
	answer, err := s.Ask(s.t.Context(), runner.Question{ID: strconv.Itoa(s.asked), Token: token, Resource: resource, Scope: scope})
	if err != nil {
		s.t.Fatalf("the runner %v\n%s", err, strings.Join(s.Stderr(), "\n"))
	}
	absent := "-"
	return strconv.FormatBool(answer.Allowed) + " " + *cmp.Or(answer.Reason, &absent) + " " + *cmp.Or(answer.Source, &absent)
}

func (s *session) finish() {
	s.t.Helper()
	if err := s.Finish(s.t.Context()); err != nil {
		s.t.Fatalf("the runner %v\n%s", err, strings.Join(s.Stderr(), "\n"))
	}
}

// shell runs a command to its end, and returns all that it printed.
func shell(t *testing.T, command string, settings map[string]string, input string) (string, error) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-c", command)
	cmd.Env, cmd.Stdin = environ(settings), strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "extras.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
