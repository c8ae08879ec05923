package realmsource

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestVarFlag(t *testing.T) {
	file := filepath.Join(t.TempDir(), "realm.yaml")
	if err := os.WriteFile(file, []byte("realm: <${STAGE:dev} ${DB_PASSWORD}>"), 0o600); err != nil {
		t.Fatal(err)
	}
	build := func(a *app.App) *cobra.Command {
		cmd := &cobra.Command{Use: "read"}
		source := Flags(cmd)
		cmd.RunE = func(*cobra.Command, []string) error {
			realm, err := source.ReadImportable(a, file)
			if err == nil {
				_, err = fmt.Fprintln(a.Stdout, realm.Name)
			}
			return err
		}
		return cmd
	}
	for _, c := range []struct {
		args []string
		code app.Code
		want string
	}{
		{nil, 0, "<dev ${DB_PASSWORD}>"},
		{[]string{"--var", "STAGE"}, 0, "<prod "},
		{[]string{"--var", "STAGE=a,b=c"}, 0, "<a,b=c "},
		{[]string{"--var", "STAGE="}, 0, "< "},
		{[]string{"--var", "DB_PASSWORD"}, 0, "<dev ${DB_PASSWORD}>"},
		{[]string{"--var", "STAGE", "--var", "hush-hush"}, app.Usage, "number 2 names a variable that is not set"},
		{[]string{"--var", "hush-hush!"}, app.Usage, "must be NAME=VALUE"},
		{[]string{"--var", "A=1", "--var", "A=hush-hush"}, app.Usage, "second value"},
	} {
		clitest.Command{New: build, Env: []string{"STAGE=prod", "DB_PASSWORD=hush-hush"}}.Run(t, c.args...).Want(t, c.code, c.want).WantNo(t, "hush-hush")
	}
}
