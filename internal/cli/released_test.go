package cli

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

var writeBaseline = flag.String("write-baseline", "", "write today's commands, flags and settings to this file")

// surface lists everything that a user's script can rely on, one fact to a line.
func surface(t *testing.T) []string {
	var root *cobra.Command
	app.Run(t.Context(), app.Process{Args: []string{"--version"}, Stdout: io.Discard, Stderr: io.Discard}, func(a *app.App) *cobra.Command {
		root = newRoot(a)
		return root
	})
	facts := commandFacts(root)
	for _, s := range settings.All {
		facts = append(facts, fmt.Sprintf("setting %s --%s", s.Env, s.Flag))
	}
	for _, name := range settings.Names() {
		facts = append(facts, "variable "+name)
	}
	for name, code := range map[string]app.Code{"ok": app.OK, "failed": app.Failed, "usage": app.Usage, "no-answer": app.NoAnswer, "interrupted": app.Interrupted} {
		facts = append(facts, fmt.Sprintf("exit %s %d", name, int(code)))
	}
	slices.Sort(facts)
	return facts
}

func commandFacts(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	facts := []string{"command " + path}
	for _, alias := range cmd.Aliases {
		facts = append(facts, "alias "+path+" "+alias)
	}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		fact := fmt.Sprintf("flag %s --%s", path, f.Name)
		facts = append(facts, fmt.Sprintf("%s %s default=%q bare=%q", fact, f.Value.Type(), f.DefValue, f.NoOptDefVal))
		if f.Shorthand != "" {
			facts = append(facts, fact+" -"+f.Shorthand)
		}
		if cmd.PersistentFlags().Lookup(f.Name) != nil {
			facts = append(facts, fact+" inherited")
		}
	})
	for _, sub := range cmd.Commands() {
		facts = append(facts, commandFacts(sub)...)
	}
	return facts
}

func TestEveryReleasedCommandFlagAndSettingIsStillThere(t *testing.T) {
	today := surface(t)
	if *writeBaseline != "" {
		if err := os.WriteFile(*writeBaseline, []byte(strings.Join(today, "\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, release := range testenv.Releases(t) {
		baseline, err := os.ReadFile(filepath.Join(release, "commands.txt"))
		if err != nil || len(baseline) == 0 {
			t.Fatalf("the baseline of %s is missing or empty: %v", release, err)
		}
		for line := range strings.Lines(string(baseline)) {
			if fact := strings.TrimSpace(line); !slices.Contains(today, fact) {
				t.Errorf("release %s had this, and it is gone or changed: %s", filepath.Base(release), fact)
			}
		}
	}
}
