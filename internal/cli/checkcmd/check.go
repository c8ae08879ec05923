// Package checkcmd is "rbacctl check".
package checkcmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
)

type options struct {
	route, requestID string
	json             bool
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "check RESOURCE#SCOPE",
		Short: "Ask whether a token may do one thing",
		Long: `Ask whether a token may use a scope of a resource, and write the audit event.

The token may have a "Bearer " prefix or quotes, or be Keycloak's whole JSON reply.

Exit codes: 0 allowed, 1 denied, 2 bad usage, setting or file, 3 no answer.`,
		Example: `  rbacctl check admin_ui#view                  # the token is in RBAC_TOKEN
  rbacctl check admin_ui view --token-file token.txt --env-file .env
  rbacctl token --user alice | rbacctl check --token-file - --resource rag --scope query --json`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, args []string) error { return run(a, cmd, args, opts) },
	}
	app.PairFlags(cmd)
	app.TokenFlags(cmd)
	app.JSONFlag(cmd, &opts.json)
	cmd.Flags().StringVar(&opts.route, "route", "", "the `route` to put in the audit event")
	cmd.Flags().StringVar(&opts.requestID, "request-id", "", "the request `id` to put in the audit event")
	return cmd
}

func run(a *app.App, cmd *cobra.Command, args []string, opts options) error {
	ctx := cmd.Context()
	pair, err := app.ReadPair(cmd, args)
	if err != nil {
		return err
	}
	cfg, err := a.Config()
	if err != nil {
		return err
	}
	token, err := a.Token(cmd)
	if err != nil {
		return err
	}
	authorizer, err := umaauthz.New(cfg)
	if err != nil {
		return err
	}
	defer a.Close(ctx, authorizer)

	decision := authorizer.Check(ctx, umaauthz.Request{
		Token: token, Resource: pair.Resource, Scope: pair.Scope,
		Route: opts.route, RequestID: opts.requestID,
	})
	if ctx.Err() != nil {
		return app.Interrupted
	}
	if opts.json {
		err = a.PrintJSON(toJSON(decision))
	} else {
		err = printForPeople(a, pair, token, decision)
	}
	if err != nil {
		return err
	}
	return app.Verdict(decision)
}
