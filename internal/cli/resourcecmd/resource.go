// Package resourcecmd is "rbacctl resource", which does what package objects does.
package resourcecmd

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "resource",
		Short: "Create, share and list the objects that users own",
		Long: `Create, share and list the objects that users own, such as documents.

These commands log in with the resource server's own secret, RBAC_SERVICE_CLIENT_SECRET, and need no admin role.
They change only what 'resource create' or the library has made. Each can be repeated, which finishes a run that was cut off.
A user is named by id, which is the sub of their token.

Exit codes: 0 done; 1 no such object, or a conflict; 2 bad usage, setting, name or user; 3 no answer.`,
		Example: `  rbacctl resource create doc:42 --scopes view,edit --owner "$ANN_ID"
  rbacctl resource share doc:42#view --with "$BOB_ID"
  rbacctl resource show doc:42`,
	}
	cmd.AddCommand(newCreate(a), newShare(a), newUnshare(a), newDelete(a), newList(a), newShow(a))
	return cmd
}

// withStore runs the work of a command, and gives its error an exit code.
func withStore(a *app.App, cmd *cobra.Command, work func(*objects.Store) error) error {
	cfg, err := a.Config()
	if err != nil {
		return err
	}
	cfg.Logger = a.ServerLog(cmd.Context())
	store, err := objects.New(cfg, nil)
	if err != nil {
		return err
	}
	defer store.Close()
	switch err := work(store); {
	case err == nil, errors.Is(err, objects.ErrInvalid):
		return err
	case cmd.Context().Err() != nil:
		return app.Interrupted
	case errors.Is(err, objects.ErrNotFound), errors.Is(err, objects.ErrConflict):
		return app.Failed.Errorf("%w", err)
	case errors.Is(err, umaauthz.ErrOutage):
		return app.NoAnswer.Errorf("%w\nit is safe to run the command again", err)
	default:
		return app.NoAnswer.Errorf("%w", err)
	}
}
