package matrixcmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/tablelint"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

func newLint(a *app.App) *cobra.Command {
	return tablelint.Linter{
		Lint: func(root *yamlfile.Node, rules names.Rules, realm matrix.Pairs) (int, []matrix.Problem) {
			m, problems := matrix.Lint(root, rules, realm)
			return len(m.Rows), problems
		},
		Summary: func(count map[matrix.Kind]int) string {
			return app.Plural(count[matrix.KindSchema], "schema break") + ", " + app.Plural(count[matrix.KindDuplicateID], "duplicate id")
		},
	}.Command(a, &cobra.Command{
		Use:   "lint FILE",
		Short: "Find mistakes in a matrix, without a server",
		Long: `Report schema violations and duplicate ids, each with its line. With --realm-file, also report
the pairs that the realm lacks. Pending rows are checked too. Names must follow --name-rules.

Exit codes: 0 no errors, 1 errors, 2 bad usage, or a file that cannot be read at all.`,
		Example: `  rbacctl matrix lint rbac-matrix.yaml --realm-file realm.json`,
		Args:    app.OneArg("matrix file"),
	})
}
