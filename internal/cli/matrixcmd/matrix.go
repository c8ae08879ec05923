// Package matrixcmd is "rbacctl matrix".
package matrixcmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "matrix",
		Short: "Test who may call what, from an access matrix",
		Long: `Test who may call what. An access matrix is a YAML file such as:

  version: 1
  routes:
    - id: admin-users-list
      surface: ui_bff
      method: GET
      path: /api/admin/users
      resource: admin_ui
      scope: view
      expectations:
        alice: {status: 200}
        bob: {status: 403, reason: DENY_NO_CAPABILITY}`,
	}
	cmd.AddCommand(newRun(a), newLint(a))
	return cmd
}
