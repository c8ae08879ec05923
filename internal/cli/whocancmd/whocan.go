// Package whocancmd is "rbacctl who-can".
package whocancmd

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/realm/grants"
	"github.com/umaauthz/rbac/umaauthz"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	var asJSON, noScope bool
	cmd := &cobra.Command{
		Use:   "who-can RESOURCE#SCOPE",
		Short: "List the users who have a permission, and the roles and groups that grant it",
		Long: `List the users who may use a scope of a resource, and the roles and groups that grant it.
Each role, group or combination is evaluated for a user who has nothing else.
With --provider openfga and no --realm-file, OpenFGA lists the users.

Exit codes: 0 listed, even if nobody can; 2 bad usage or file, or no such pair; 3 no answer.`,
		Example: `  rbacctl who-can admin_ui#view --realm-file realm.json
  rbacctl who-can --no-scope lobby --realm-file realm.json`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	source, fga := realmsource.Flags(cmd), openFGAFlags(cmd)
	app.PairFlags(cmd)
	cmd.Flags().BoolVar(&noScope, "no-scope", false, "ask about a resource that has no scopes; the argument is then its name")
	app.JSONFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		asked, err := realmsource.ReadPair(cmd, args, noScope)
		if err != nil {
			return err
		}
		if asks, err := asksOpenFGA(a, cmd); err != nil {
			return err
		} else if asks {
			return fga.run(a, cmd, umaauthz.Pair(asked), asJSON)
		}
		pair, access, err := fromRealm(a, cmd, source, asked)
		switch {
		case err != nil:
			return err
		case asJSON:
			return a.PrintJSON(toJSON(pair, access))
		}
		return printForPeople(a, pair, access)
	}
	return cmd
}

func fromRealm(a *app.App, cmd *cobra.Command, source *realmsource.Source, asked names.Pair) (names.Pair, *grants.Access, error) {
	source.Object = asked.Resource
	model, err := source.Load(a)
	if err != nil {
		return asked, nil, err
	}
	pair, missing := realmsource.FindPair(model, asked)
	if missing != "" {
		return pair, nil, errors.New(missing)
	}
	access, err := grants.WhoCan(cmd.Context(), model, pair)
	return pair, access, err
}
