// Package tablelint is what "matrix lint" and "routes lint" share: their flags, report and exit code.
package tablelint

import (
	"bufio"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// A Linter checks one kind of file.
type Linter struct {
	// Lint returns the number of rows and their problems. realm is nil if none was given.
	Lint func(root *yamlfile.Node, rules names.Rules, realm matrix.Pairs) (int, []matrix.Problem)
	// Summary puts the counts of errors into words, except for the missing pairs.
	Summary func(count map[matrix.Kind]int) string
}

type options struct {
	vars              *realmsource.Vars
	realmFile, client string
	json              bool
}

// A Report is the output of --json.
type Report struct {
	Version  int              `json:"version"`
	OK       bool             `json:"ok"`
	File     string           `json:"file"`
	Rows     int              `json:"rows"`
	Problems []matrix.Problem `json:"problems"`
}

// Command gives its flags and its work to a command whose one argument is the file.
func (l Linter) Command(a *app.App, cmd *cobra.Command) *cobra.Command {
	var opts options
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("realm-file") {
			opts.realmFile = settings.NewReader(a.Getenv).Text(settings.RealmFile)
		}
		if opts.realmFile == "" && (cmd.Flags().Changed("realm-file") || opts.client != "") {
			return app.UsageError(cmd, "give the realm's file after --realm-file")
		}
		return l.run(a, args[0], opts)
	}
	app.OnceFlag(cmd, &opts.realmFile, "realm-file", "look for each pair in this realm export `file` ($"+settings.RealmFile+")")
	app.OnceFlag(cmd, &opts.client, "client", "the resource server's `id`, if the realm has several")
	opts.vars = realmsource.VarFlag(cmd)
	app.JSONFlag(cmd, &opts.json)
	return cmd
}

func (l Linter) run(a *app.App, path string, opts options) error {
	rules, err := a.NameRules(a.EngineNameRules())
	if err != nil {
		return err
	}
	root, err := yamlfile.Read(path, matrix.MaxFileSize)
	if err != nil {
		return err
	}
	var realm matrix.Pairs
	if opts.realmFile != "" {
		vars, err := opts.vars.Values(a)
		if err != nil {
			return err
		}
		if realm, err = readRealmPairs(opts.realmFile, opts.client, a.Getenv(settings.ResourceServerID), vars); err != nil {
			return fmt.Errorf("--realm-file: %w", err)
		}
	}
	rows, problems := l.Lint(root, rules, realm)
	r := Report{Version: 1, OK: true, File: path, Rows: rows, Problems: append([]matrix.Problem{}, problems...)}
	for _, problem := range problems {
		r.OK = r.OK && problem.Warning
	}
	if opts.json {
		err = a.PrintJSON(r)
	} else {
		err = l.print(a, r, realm != nil)
	}
	if err == nil && !r.OK {
		return app.Failed
	}
	return err
}

func (l Linter) print(a *app.App, r Report, withRealm bool) error {
	out := bufio.NewWriter(a.Stdout)
	count := map[matrix.Kind]int{}
	for _, problem := range r.Problems {
		label := a.Paint(app.Yellow, "warning")
		if !problem.Warning {
			label = a.Paint(app.Red, string(problem.Kind))
			count[problem.Kind]++
		}
		fmt.Fprintf(out, "%s:%d: %s: %s\n", a.Safe(r.File), problem.Line, label, a.Safe(problem.Text()))
	}
	pairs := "pairs not checked (no --realm-file)"
	if withRealm {
		pairs = app.Plural(count[matrix.KindMissingPair], "missing pair")
	}
	fmt.Fprintf(out, "%s: %s, %s\n", app.Plural(r.Rows, "row"), l.Summary(count), pairs)
	return out.Flush()
}
