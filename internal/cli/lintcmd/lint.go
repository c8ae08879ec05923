// Package lintcmd is "rbacctl realm lint".
package lintcmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/check/fallback"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/lint"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "lint",
		Short: "Find the mistakes in a realm, each with its fix",
		Long: `Find the settings that make a realm decide differently from how it appears to, and those for
which Keycloak would refuse to import its file. Check the fallback rules against the realm.

Exit codes: 0 no error, though maybe warnings; 1 an error; 2 bad usage, setting or file.`,
		Example: `  rbacctl realm lint --realm-file realm.json
  rbacctl realm lint --realm-file realm.json --fallback-config-path realm-config-extras.json --json`,
		Args: app.NoArgs,
	}
	source := realmsource.Flags(cmd)
	source.Lenient = true
	app.JSONFlag(cmd, &asJSON)
	cmd.RunE = func(*cobra.Command, []string) error { return run(a, source, asJSON) }
	return cmd
}

func run(a *app.App, source *realmsource.Source, asJSON bool) error {
	nameRules, err := a.NameRules(a.EngineNameRules())
	if err != nil {
		return err
	}
	env := settings.NewReader(a.Getenv)
	exact := env.Bool(settings.ExactScopes)
	if err := env.Err(); err != nil {
		return err
	}
	confirmation := names.ConfirmationOf(exact, env.Text(settings.ExactScopes) != "")
	rules, found, err := readFallback(a)
	if err != nil {
		return err
	}
	report, err := lintRealm(a, source, lint.Options{Names: nameRules, Confirmation: confirmation, Fallback: rules})
	if err != nil {
		return err
	}
	if !found {
		report.NotChecked = append(report.NotChecked, "fallback rules: name their file with --fallback-config-path or "+settings.FallbackPath)
	}
	if asJSON {
		err = a.PrintJSON(report)
	} else {
		err = printForPeople(a, report)
	}
	if err == nil && report.Count(lint.Error) > 0 {
		return app.Failed
	}
	return err
}

func lintRealm(a *app.App, source *realmsource.Source, opts lint.Options) (*lint.Report, error) {
	var model *eval.Model
	realm, err := source.Inspect(a, &opts.Shapes)
	if err == nil {
		model, err = source.Compile(a, realm)
	}
	if err == nil {
		return lint.Lint(model, opts), nil
	}
	// A misspelt key or a wrong value is the likely cause of the error, and says more.
	report := &lint.Report{Findings: opts.Shapes.Findings(), NotChecked: []string{"the rest, because the realm does not load: " + err.Error()}}
	if report.Count(lint.Error) == 0 {
		return nil, err
	}
	return report, nil
}

// readFallback reads the fallback rules. A service only warns about a broken file, but here it is an
// error, because the rules could not be checked.
func readFallback(a *app.App) (rules fallback.Rules, found bool, err error) {
	set := a.Getenv(settings.FallbackPath)
	path := cmp.Or(set, fallback.DefaultPath)
	text, err := textfile.Read(path, fallback.MaxFileBytes)
	if set == "" && errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, fmt.Errorf("%s: %w", settings.FallbackPath, err)
	}
	if rules, err = fallback.Parse(text); err != nil {
		return nil, false, fmt.Errorf("%s: %w", path, err)
	}
	return rules, true, nil
}

func printForPeople(a *app.App, report *lint.Report) error {
	colors := map[lint.Severity]app.Color{lint.Error: app.Red, lint.Warning: app.Yellow, lint.Note: app.Dim}
	var out strings.Builder
	for _, f := range report.Findings {
		fmt.Fprintf(&out, "%s %s: %s\n  %s\n  fix: %s\n\n",
			a.Paint(colors[f.Severity], string(f.Severity)), f.ID, a.Safe(f.Place), a.Safe(f.Message), a.Safe(f.Fix))
	}
	for _, what := range report.NotChecked {
		fmt.Fprintf(&out, "not checked: %s\n", a.Safe(what))
	}
	fmt.Fprintf(&out, "errors: %d, warnings: %d, notes: %d\n",
		report.Count(lint.Error), report.Count(lint.Warning), report.Count(lint.Note))
	_, err := io.WriteString(a.Stdout, out.String())
	return err
}
