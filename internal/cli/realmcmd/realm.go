// Package realmcmd is "rbacctl realm", with explain, grants and diff.
package realmcmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/lintcmd"
	"github.com/umaauthz/rbac/internal/cli/rulescmd"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "realm",
		Short: "Explain, compare and lint what a realm grants, and keep its rules in a file",
		Long: `Work out what a realm grants, by Keycloak's rules but without asking it to decide.
Only "realm apply" changes anything on a server.`,
	}
	cmd.AddCommand(
		newExplain(a),
		newGrants(a),
		newDiff(a),
		lintcmd.New(a),
		rulescmd.NewExport(a),
		rulescmd.NewPlan(a),
		rulescmd.NewApply(a),
	)
	return cmd
}
