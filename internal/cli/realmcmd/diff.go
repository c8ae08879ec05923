package realmcmd

import (
	"bufio"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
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

Exit codes: 0 no change, 1 a change, 2 bad usage or file,
3 cannot tell: the files differ, hold no users, and no single role or group changes.`,
		Example: `  rbacctl realm diff <(git show main:realm.json) realm.json`,
	}
	source := realmsource.ModelFlags(cmd)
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
		if asJSON {
			err = a.PrintJSON(diff)
		} else {
			err = printDiff(a, diff)
		}
		switch {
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
	if before, after := models[0].Server.ClientID, models[1].Server.ClientID; before != after {
		a.Log.Warn(fmt.Sprintf("the resource server is `%s` in the old file and `%s` in the new", before, after))
	}
	return models, nil
}

func printDiff(a *app.App, d *grants.Diff) error {
	out := bufio.NewWriter(a.Stdout)
	for _, list := range []struct {
		what  string
		names []string
	}{{"user added", d.UsersAdded}, {"user removed", d.UsersRemoved}, {"pair added", d.PairsAdded}, {"pair removed", d.PairsRemoved}} {
		for _, name := range list.names {
			fmt.Fprintf(out, "%s: %s\n", list.what, safetext.Line(name))
		}
	}
	gains, losses, moves := printChanges(a, out, d.Changes)
	if d.Holders != nil {
		fmt.Fprintln(out, "A file holds no users, so each role and group is compared, for someone who has nothing else.")
		g, l, m := printChanges(a, out, *d.Holders)
		gains, losses, moves = gains+g, losses+l, moves+m
	}
	switch {
	case d.Changed:
		fmt.Fprintf(out, "%d gained, %d lost, %d to or from cannot tell.\n", gains, losses, moves)
	case d.Inconclusive:
		fmt.Fprintln(out, "Cannot tell: the files differ, though not for any single role or group. Compare exports with users (kc.sh export).")
	case d.Holders != nil:
		fmt.Fprintln(out, "The rules are the same in both files. Who holds each role and group was not compared.")
	default:
		fmt.Fprintln(out, "No change.")
	}
	if d.StillUnknown > 0 {
		fmt.Fprintf(out, "Cannot tell %d of the answers in either file, so a change in those would not show.\n", d.StillUnknown)
	}
	return out.Flush()
}

func printChanges(a *app.App, out io.Writer, c grants.Changes) (gains, losses, moves int) {
	words := map[eval.Verdict]string{eval.Allow: "allowed", eval.Deny: "denied", eval.Unknown: "cannot tell"}
	for _, name := range c.Names() {
		fmt.Fprintln(out, safetext.Line(name))
		for _, pair := range c.Gained[name] {
			fmt.Fprintln(out, a.Paint(app.Green, "  + gains "+safetext.Line(pair)))
		}
		for _, pair := range c.Lost[name] {
			fmt.Fprintln(out, a.Paint(app.Red, "  - loses "+safetext.Line(pair)))
		}
		for _, move := range c.Unknown[name] {
			fmt.Fprintln(out, a.Paint(app.Yellow, fmt.Sprintf("  ? %s: was %s, now %s", safetext.Line(move.Pair), words[move.From], words[move.To])))
		}
		gains, losses, moves = gains+len(c.Gained[name]), losses+len(c.Lost[name]), moves+len(c.Unknown[name])
	}
	return gains, losses, moves
}
