// Package doctorcmd is "rbacctl doctor".
package doctorcmd

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/doctor"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	var asJSON bool
	var mcpRules string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find what is wrong with the set-up, and say how to fix it",
		Long: `Check the settings, the engine, Keycloak, the fallback file and the audit trail. With a token,
also check that token and the roles in it. It needs no admin rights and writes no audit event.

Unless RBAC_SYNC is off, also check the service account and the events that the realm stores, or
with RBAC_SYNC_URL, the relay's stream.

With --mcp-rules, also check that the token's audience holds the rules' url, and that Keycloak knows
their pairs.

A check that could not run is shown as skipped, with the reason.

Exit codes: 0 nothing failed (warnings and skipped checks included), 1 a check failed.`,
		Example: `  rbacctl doctor --env-file .env
  rbacctl token --user alice | rbacctl doctor --token-file - --json`,
		Annotations:       map[string]string{app.ListsUnknownVariables: ""},
		Args:              app.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return run(a, cmd, mcpRules, asJSON) },
	}
	app.TokenFlags(cmd)
	app.OnceFlag(cmd, &mcpRules, "mcp-rules", "also check the rules of an MCP server in this `file`")
	app.JSONFlag(cmd, &asJSON)
	return cmd
}

type report struct {
	OK     bool             `json:"ok"`
	Checks []doctor.Finding `json:"checks"`
}

func run(a *app.App, cmd *cobra.Command, mcpRules string, asJSON bool) error {
	if err := app.RefuseEmpty(cmd, "mcp-rules"); err != nil {
		return err
	}
	in := doctor.Input{Getenv: a.Getenv, Variables: a.SetVariables(), MCPRules: mcpRules}
	switch token, err := a.Token(cmd); {
	case cmd.Flags().Changed("token") && cmd.Flags().Changed("token-file"):
		return err
	case !errors.Is(err, app.ErrNoToken):
		in.Token, in.TokenErr = token, err
	}

	result := report{OK: true, Checks: doctor.Run(cmd.Context(), in)}
	if cmd.Context().Err() != nil {
		return app.Interrupted
	}
	for i := range result.Checks {
		f := &result.Checks[i]
		f.Detail, f.Fix = a.Safe(f.Detail), a.Safe(f.Fix)
		result.OK = result.OK && f.Status != doctor.Fail
	}
	var err error
	if asJSON {
		err = a.PrintJSON(result)
	} else {
		_, err = io.WriteString(a.Stdout, forPeople(a, result.Checks, in.Token == "" && in.TokenErr == nil))
	}
	if err == nil && !result.OK {
		return app.Failed
	}
	return err
}

func forPeople(a *app.App, findings []doctor.Finding, noToken bool) string {
	labels := map[doctor.Status]string{
		doctor.Pass: a.Paint(app.Green, "pass"), doctor.Warn: a.Paint(app.Yellow, "WARN"),
		doctor.Fail: a.Paint(app.Red, "FAIL"), doctor.Skip: a.Paint(app.Dim, "skip"),
	}
	width := 0
	for _, f := range findings {
		width = max(width, len(f.Check))
	}
	var out strings.Builder
	count := map[doctor.Status]int{}
	for _, f := range findings {
		count[f.Status]++
		fmt.Fprintf(&out, "%s  %-*s  %s\n", labels[f.Status], width, f.Check, f.Detail)
		if f.Fix != "" {
			fmt.Fprintf(&out, "      %*s  %s\n", width, "fix:", f.Fix)
		}
	}
	fmt.Fprintf(&out, "\n%d failed, %d warned, %d passed, %d skipped\n", count[doctor.Fail], count[doctor.Warn], count[doctor.Pass], count[doctor.Skip])
	if noToken {
		out.WriteString("A user's token (--token-file or " + settings.Token + ") allows more checks; 'rbacctl token' gets one.\n")
	}
	return out.String()
}
