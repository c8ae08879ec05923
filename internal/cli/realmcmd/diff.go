package realmcmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/cli/rulescmd"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

func newDiff(a *app.App) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "Say who gains and who loses what between two realm files",
		Long: `Evaluate two realm files, and list who gains and who loses what.
Where a file holds no users, each role and each group is compared instead.
A long list is summed up by role and group; --json lists every change.

Exit codes: 0 no change, 1 a change, 2 bad usage or file,
3 cannot tell: the files differ, hold no users, and no single role or group changes.`,
		Example: `  rbacctl realm diff <(git show main:realm.json) realm.json`,
	}
	source := realmsource.ModelFlags(cmd)
	source.SampleObjects = true
	app.JSONFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) != 2 {
			return app.UsageError(cmd, "give two realm files: the old one, then the new one")
		}
		models, err := loadBoth(a, source, args)
		if err != nil {
			return err
		}
		diff, err := grants.Compare(cmd.Context(), models[0], models[1])
		if err != nil {
			return err
		}
		switch err := printDiff(a, diff, asJSON); {
		case err != nil:
			return err
		case diff.Changed:
			return app.Failed
		case diff.Inconclusive:
			return app.NoAnswer
		}
		return nil
	}
	return cmd
}

func loadBoth(a *app.App, source *realmsource.Source, paths []string) (models [2]*eval.Model, err error) {
	for i, path := range paths {
		realm, err := source.ReadFile(a, path)
		if err != nil {
			return models, err
		}
		if models[i], err = source.Compile(a, realm); err != nil {
			return models, fmt.Errorf("%s: %w", path, err)
		}
	}
	if before, after := models[0].Server.ClientID, models[1].Server.ClientID; before != after && before != "" && after != "" {
		a.Log.Warn(fmt.Sprintf("the resource server is `%s` in the old file and `%s` in the new", before, after))
	}
	return models, nil
}

func printDiff(a *app.App, diff *grants.Diff, asJSON bool) error {
	if !asJSON {
		return diff.WriteText(a.Stdout, rulescmd.Painter(a))
	}
	if err := diff.WriteJSON(a.Stdout); err != nil {
		return err
	}
	_, err := fmt.Fprintln(a.Stdout)
	return err
}
