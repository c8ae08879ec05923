package realmsource

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// Vars holds the --var flags of a command.
type Vars struct {
	cmd   *cobra.Command
	typed []string
}

// VarFlag adds --var.
func VarFlag(cmd *cobra.Command) *Vars {
	v := &Vars{cmd: cmd}
	cmd.Flags().StringArrayVar(&v.typed, "var", nil, "fill the realm file's ${NAME} with `NAME=VALUE`; NAME alone takes that variable (repeatable)")
	return v
}

// Values returns what the flags name, and nothing else of the environment. An error points to a flag
// by its number, because a mistyped one may be a bare secret.
func (v *Vars) Values(a *app.App) (export.Vars, error) {
	values := export.Vars{}
	for i, typed := range v.typed {
		name, value, inline := strings.Cut(typed, "=")
		if !export.IsVarName(name) {
			return nil, app.UsageError(v.cmd, "--var number %d must be NAME=VALUE or NAME, with a name of letters, digits, _, . and -", i+1)
		}
		if !inline {
			if value = a.Getenv(name); value == "" {
				return nil, app.UsageError(v.cmd, "--var number %d names a variable that is not set: set it, or write NAME=VALUE", i+1)
			}
		}
		if earlier, twice := values[name]; twice && earlier != value {
			return nil, app.UsageError(v.cmd, "--var number %d gives a second value to the same name: keep one", i+1)
		}
		values[name] = value
	}
	return values, nil
}
