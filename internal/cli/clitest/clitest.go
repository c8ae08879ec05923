// Package clitest runs one rbacctl command in-process, with the real global flags and exit codes.
package clitest

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
)

// A Command is a command under test. It sees no variable but those in Env, and a
// temporary RBAC_STATE_DIR.
type Command struct {
	New   func(*app.App) *cobra.Command
	Env   []string // NAME=value; the last of a name wins
	Stdin string
}

// A Result is what a run left behind.
type Result struct {
	Code           app.Code
	Stdout, Stderr string
}

// Run runs the command. args are what follows its name.
func (c Command) Run(tb testing.TB, args ...string) Result {
	tb.Helper()
	var stdout, stderr strings.Builder
	process := app.Process{
		Args:  append([]string{c.New(&app.App{}).Name()}, args...),
		Env:   append([]string{"RBAC_STATE_DIR=" + tb.TempDir()}, c.Env...),
		Stdin: strings.NewReader(c.Stdin), Stdout: &stdout, Stderr: &stderr,
	}
	code := app.Run(tb.Context(), process, func(a *app.App) *cobra.Command {
		root := &cobra.Command{Use: "rbacctl"}
		root.AddCommand(c.New(a))
		return root
	})
	return Result{Code: app.Code(code), Stdout: stdout.String(), Stderr: stderr.String()}
}

// Want fails the test unless the run ended with code, and each text is in its stdout or stderr.
func (r Result) Want(tb testing.TB, code app.Code, texts ...string) Result {
	tb.Helper()
	if r.Code != code {
		tb.Errorf("exit code %d, want %d\nstdout: %s\nstderr: %s", r.Code, code, r.Stdout, r.Stderr)
	}
	for _, text := range texts {
		if !strings.Contains(r.Stdout, text) && !strings.Contains(r.Stderr, text) {
			tb.Errorf("the output lacks %q\nstdout: %s\nstderr: %s", text, r.Stdout, r.Stderr)
		}
	}
	return r
}

// WantNo fails the test if one of the texts is in the run's stdout or stderr.
func (r Result) WantNo(tb testing.TB, texts ...string) Result {
	tb.Helper()
	for _, text := range texts {
		if strings.Contains(r.Stdout, text) || strings.Contains(r.Stderr, text) {
			tb.Errorf("the output holds %q\nstdout: %s\nstderr: %s", text, r.Stdout, r.Stderr)
		}
	}
	return r
}
