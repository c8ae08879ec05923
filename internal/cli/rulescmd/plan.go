package rulescmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
)

// NewPlan returns "realm plan".
func NewPlan(a *app.App) *cobra.Command {
	var asJSON, asMarkdown bool
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Say what applying a file would change, and who would gain or lose access",
		Long: `Compare a file with the running server, and write nothing. FILE is the output of
"realm export", a client's authorization settings, or a whole realm.

Exit codes: 0 no change, 1 changes, 2 bad usage or a file that cannot be applied,
3 the server could not be read.`,
		Example: `  rbacctl realm plan rules.yaml
  rbacctl realm plan rules.yaml --prune --markdown > comment.md`,
	}
	planner := newPlanner(cmd, a)
	app.JSONFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&asMarkdown, "markdown", false, "print Markdown, for a comment on a pull request")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if asJSON && asMarkdown {
			return app.UsageError(cmd, "give --json or --markdown, not both")
		}
		if err := planner.open(cmd, args); err != nil {
			return err
		}
		realm, err := planner.read(cmd.Context())
		if err != nil {
			return err
		}
		plan, err := planner.propose(cmd.Context(), realm)
		if err != nil {
			return err
		}
		switch {
		case asJSON:
			err = plan.writeJSON(a.Stdout, nil)
		case asMarkdown:
			err = plan.writeMarkdown(a.Stdout)
		default:
			err = plan.writeText(a.Stdout, Painter(a))
		}
		switch {
		case err != nil:
			return err
		case plan.unsafe != nil:
			return plan.unsafe
		case len(plan.Steps) > 0:
			return app.Failed
		}
		return nil
	}
	return cmd
}
