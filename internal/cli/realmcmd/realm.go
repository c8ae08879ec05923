// Package realmcmd is "rbacctl realm", with explain, grants and diff.
package realmcmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/lintcmd"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "realm",
		Short: "Explain, list, compare and lint what a realm grants",
		Long:  `Work out what a realm grants, by Keycloak's rules but without asking it to decide.`,
	}
	cmd.AddCommand(
		newExplain(a),
		newGrants(a),
		newDiff(a),
		lintcmd.New(a),
	)
	return cmd
}
