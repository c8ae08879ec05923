package relaycmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/feed/stream"
)

func newKeygen(a *app.App) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "keygen FILE",
		Short: "Make a relay's signing key, and print its public key",
		Long: `Write a new Ed25519 key to a file that only you can read. An existing file is never overwritten.
Give the file to the relays alone, and the printed key to the replicas as RBAC_SYNC_PUBLIC_KEYS.`,
		Example: `  rbacctl relay keygen relay.pem`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" || args[0] == "-" {
				return app.UsageError(cmd, "name one file for the new key")
			}
			key, file, err := stream.NewKey()
			if err != nil {
				return err
			}
			if err := writeNew(args[0], file); err != nil {
				return err
			}
			if asJSON {
				return a.PrintJSON(map[string]string{"public_key": stream.PublicKey(key)})
			}
			_, err = fmt.Fprintln(a.Stdout, stream.PublicKey(key))
			return err
		},
	}
	app.JSONFlag(cmd, &asJSON)
	return cmd
}

func writeNew(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600) //nolint:gosec // The user names the file.
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and may hold a key that is in use; choose another name", path)
	} else if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
