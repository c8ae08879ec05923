package matrixcmd

import (
	"bufio"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

type lintOptions struct {
	realmFile, client string
	json              bool
}

// A lintReport is the output of --json.
type lintReport struct {
	Version  int              `json:"version"`
	OK       bool             `json:"ok"`
	File     string           `json:"file"`
	Rows     int              `json:"rows"`
	Problems []matrix.Problem `json:"problems"`
}

func newLint(a *app.App) *cobra.Command {
	var opts lintOptions
	cmd := &cobra.Command{
		Use:   "lint FILE",
		Short: "Find mistakes in a matrix, without a server",
		Long: `Report schema violations and duplicate ids, each with its line. With --realm-file, also report
the pairs that the realm lacks. Pending rows are checked too. Names must follow --name-rules.

Exit codes: 0 no errors, 1 errors, 2 bad usage, or a file that cannot be read at all.`,
		Example: `  rbacctl matrix lint rbac-matrix.yaml --realm-file realm.json`,
		Args:    oneFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			if !cmd.Flags().Changed("realm-file") {
				opts.realmFile = settings.NewReader(a.Getenv).Text(settings.RealmFile)
			}
			if opts.realmFile == "" && (cmd.Flags().Changed("realm-file") || opts.client != "") {
				return app.UsageError(cmd, "give the realm's file after --realm-file")
			}
			return lint(a, args[0], opts)
		},
	}
	app.OnceFlag(cmd, &opts.realmFile, "realm-file", "look for each pair in this realm export `file` ($"+settings.RealmFile+")")
	app.OnceFlag(cmd, &opts.client, "client", "the resource server's `id`, if the realm has several")
	app.JSONFlag(cmd, &opts.json)
	return cmd
}

func lint(a *app.App, path string, opts lintOptions) error {
	byDefault := names.Contract
	if a.Provider() != app.Keycloak {
		byDefault = names.Keycloak
	}
	rules, err := a.NameRules(byDefault)
	if err != nil {
		return err
	}
	root, err := yamlfile.Read(path, matrix.MaxFileSize)
	if err != nil {
		return err
	}
	var realm matrix.Pairs
	if opts.realmFile != "" {
		if realm, err = readRealmPairs(opts.realmFile, opts.client, a.Getenv(settings.ResourceServerID)); err != nil {
			return fmt.Errorf("--realm-file: %w", err)
		}
	}
	m, problems := matrix.Lint(root, rules, realm)
	r := lintReport{Version: 1, OK: true, File: path, Rows: len(m.Rows), Problems: append([]matrix.Problem{}, problems...)}
	for _, problem := range problems {
		r.OK = r.OK && problem.Warning
	}
	if opts.json {
		err = a.PrintJSON(r)
	} else {
		err = r.print(a, realm != nil)
	}
	if err == nil && !r.OK {
		return app.Failed
	}
	return err
}

func (r lintReport) print(a *app.App, withRealm bool) error {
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
	fmt.Fprintf(out, "%s: %s, %s, %s\n", app.Plural(r.Rows, "row"),
		app.Plural(count[matrix.KindSchema], "schema break"), app.Plural(count[matrix.KindDuplicateID], "duplicate id"), pairs)
	return out.Flush()
}
