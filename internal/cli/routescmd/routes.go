// Package routescmd is "rbacctl routes".
package routescmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/tablelint"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	cmd := &cobra.Command{Use: "routes", Short: "Check a route table or MCP rules, or make a table from a realm's URIs"}
	cmd.AddCommand(tablelint.Linter{Lint: linter{a}.lint, Summary: summary}.Command(a, &cobra.Command{
		Use:   "lint FILE",
		Short: "Find mistakes in a route table or in MCP rules, without a server",
		Long: `Report what keeps a route table from loading, unknown methods, rows that hide other rows, and
rows that can never match, each with its line. With --realm-file, also report the pairs that the
realm lacks. Names must follow --name-rules. An access matrix is read as a route table.
It also takes the rules file of "rbacctl mcp".

Exit codes: 0 no errors, 1 errors, 2 bad usage, or a file that cannot be read at all.`,
		Example: `  rbacctl routes lint routes.yaml --realm-file realm.json`,
		Args:    app.OneArg("routes file"),
	}))
	cmd.AddCommand(importCommand(a))
	return cmd
}

type linter struct{ app *app.App }

func (l linter) lint(root *yamlfile.Node, nameRules names.Rules, realm matrix.Pairs) (int, []matrix.Problem) {
	if rules.Is(root) {
		return rules.Lint(root, nameRules, realm)
	}
	return routes.Lint(root, routes.Setup{Names: nameRules, DropsAttributes: l.app.DropsAttributes()}, realm)
}

func summary(count map[matrix.Kind]int) string {
	mistakes := 0
	for kind, n := range count {
		if kind != matrix.KindMissingPair {
			mistakes += n
		}
	}
	return app.Plural(mistakes, "mistake")
}
