package realmcmd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

type grantsOptions struct {
	source    *realmsource.Source
	json, csv bool
	html      string
}

func newGrants(a *app.App) *cobra.Command {
	var opts grantsOptions
	cmd := &cobra.Command{
		Use:   "grants",
		Short: "List what every user may do",
		Long: `Evaluate every user against every pair, as a table, JSON, CSV or a page that explains each cell.

Exit codes: 0 listed, 2 bad usage or file.`,
		Example: `  rbacctl realm grants --realm-file realm.json
  rbacctl realm grants --realm-file realm.json --html grants.html`,
		Args: app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return listGrants(a, cmd, opts) },
	}
	opts.source = realmsource.Flags(cmd)
	app.JSONFlag(cmd, &opts.json)
	cmd.Flags().BoolVar(&opts.csv, "csv", false, "print CSV: a row for each user, a column for each pair")
	app.OnceFlag(cmd, &opts.html, "html", "write a self-contained page to this `file`, or with - to standard output")
	return cmd
}

func (opts grantsOptions) check(a *app.App, cmd *cobra.Command) error {
	switch {
	case opts.json && opts.csv, opts.html == "-" && (opts.json || opts.csv):
		return app.UsageError(cmd, "only one of --json, --csv and --html - can go to standard output")
	case opts.html == "" && cmd.Flags().Changed("html"):
		return app.UsageError(cmd, "give a file after --html")
	}
	page, pageErr := os.Stat(opts.html)
	realm, realmErr := os.Stat(opts.source.File(a))
	if pageErr == nil && realmErr == nil && os.SameFile(page, realm) {
		return app.UsageError(cmd, "--html would overwrite the realm's file")
	}
	return nil
}

func listGrants(a *app.App, cmd *cobra.Command, opts grantsOptions) error {
	if err := opts.check(a, cmd); err != nil {
		return err
	}
	model, err := opts.source.Load(a)
	if err != nil {
		return err
	}
	const instead = "use kc.sh export for users, or rbacctl who-can for roles and groups"
	if model.File.Lacks.Users && len(model.Users()) == 0 {
		return errors.New("this kind of export holds no users: " + instead)
	} else if model.File.Lacks.Users {
		a.Log.Warn("this export holds no users but service accounts: " + instead)
	}
	if note := model.SharingNote(); note != "" {
		a.Log.Warn(note)
	}
	if n := len(model.Objects()); n > 0 {
		a.Log.Warn(fmt.Sprintf("the table leaves out objects, of which there are %d: rbacctl who-can answers for one", n))
	}
	table, err := grants.Compute(cmd.Context(), model)
	if err != nil {
		return err
	}
	if n := table.Count(eval.Unknown); n > 0 {
		a.Log.Warn(fmt.Sprintf("cannot tell %d of the answers: rbacctl realm explain says why", n))
	} else if table.Count(eval.Allow) == 0 {
		a.Log.Warn("nobody is allowed anything: rbacctl realm lint may say why")
	}
	if opts.html != "" {
		if err := writePage(cmd.Context(), a, table, opts.html); err != nil {
			return fmt.Errorf("--html: %w", err)
		}
	}
	switch {
	case opts.json:
		return table.WriteJSON(a.Stdout)
	case opts.csv:
		return table.WriteCSV(a.Stdout)
	case opts.html == "":
		return table.WriteText(a.Stdout)
	}
	return nil
}

func writePage(ctx context.Context, a *app.App, table *grants.Table, path string) error {
	if path == "-" {
		return table.WriteHTML(ctx, a.Stdout)
	}
	var page bytes.Buffer
	if err := table.WriteHTML(ctx, &page); err != nil {
		return err
	}
	// The page names every user, so only its owner may read the new file.
	if err := textfile.WriteOutput(path, page.Bytes(), 0o600); err != nil {
		return err
	}
	fmt.Fprintf(a.Stderr, "Wrote %s: %d users by %d pairs.\n", a.Safe(path), len(table.Users), len(table.Pairs))
	return nil
}
