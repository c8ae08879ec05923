package realmsource

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestReadImportable(t *testing.T) {
	const (
		settings = `{"policyEnforcementMode": "ENFORCING", "policies": [{"name": "p", "type": "role", "logik": "NEGATIVE"}]}`
		realm    = `{"realm": "r", "typo": 1, "clients": [{"clientId": "a", "authorizationSettings": {}}, {"clientId": "b", "authorizationSettings": ` + settings + `}]}`
	)
	build := func(a *app.App) *cobra.Command {
		cmd := &cobra.Command{Use: "read"}
		source := ModelFlags(cmd)
		cmd.RunE = func(_ *cobra.Command, args []string) error {
			_, err := source.ReadImportable(a, args[0])
			return err
		}
		return cmd
	}
	for _, c := range []struct {
		text, client string
		refused      bool
	}{{settings, "a", true}, {realm, "b", true}, {realm, "a", false}, {"version: 1\nclient: a", "a", false}} {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		if result := (clitest.Command{New: build}).Run(t, path, "--client", c.client); c.refused {
			result.Want(t, app.Usage, "policies[`p`].logik", "write `logic`")
		} else {
			result.Want(t, app.OK)
		}
	}
}
