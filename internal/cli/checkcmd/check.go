// Package checkcmd is "rbacctl check".
package checkcmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
)

type options struct {
	route, requestID string
	json, noScope    bool
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "check RESOURCE#SCOPE...",
		Short: "Ask whether a token may do one thing, or several",
		Long: `Ask whether a token may use a scope of a resource, and write the audit event.
Several pairs are asked together, and each gets its decision and its event.

The token may have a "Bearer " prefix or quotes, or be Keycloak's whole JSON reply.

Exit codes: 0 allowed, 1 denied, 2 bad usage, setting or file, 3 no answer.
With several pairs, the exit code is 0 if all are allowed. If any pair is denied, it is 1,
even if others got no answer. Otherwise it is 3.`,
		Example: `  rbacctl check admin_ui#view                  # the token is in RBAC_TOKEN
  rbacctl check admin_ui#view rag#query rag#ingest
  rbacctl check --no-scope lobby               # a resource that has no scopes
  rbacctl check admin_ui view --token-file token.txt --env-file .env
  rbacctl check tasks#write --attr tenant_id=acme --attr owner_id=u1 --key-scopes 'tasks:*'
  rbacctl token --user alice | rbacctl check --token-file - --resource rag --scope query --json`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, args []string) error { return run(a, cmd, args, opts) },
	}
	app.PairFlags(cmd)
	cmd.Flags().BoolVar(&opts.noScope, "no-scope", false, "ask about resources that have no scopes; each argument is then a resource's name")
	app.RequestFlags(cmd)
	app.JSONFlag(cmd, &opts.json)
	cmd.Flags().StringVar(&opts.route, "route", "", "the `route` to put in the audit event")
	cmd.Flags().StringVar(&opts.requestID, "request-id", "", "the request `id` to put in the audit event")
	return cmd
}

func run(a *app.App, cmd *cobra.Command, args []string, opts options) error {
	ctx := cmd.Context()
	read := app.ReadPairs
	if opts.noScope {
		read = app.ReadWithoutScopes
	}
	typed, err := read(cmd, args)
	if err != nil {
		return err
	}
	pairs := names.ConvertPairs[umaauthz.Pair](typed)
	cfg, err := a.Config()
	if err != nil {
		return err
	}
	req, err := a.Request(cmd)
	if err != nil {
		return err
	}
	req.Route, req.RequestID = opts.route, opts.requestID
	cfg.CacheMaxSize = len(pairs) // A large cache is sharded, and its shards take time to make.
	authorizer, err := umaauthz.New(cfg)
	if err != nil {
		return err
	}
	defer a.Close(ctx, authorizer)

	decisions := authorizer.CheckAll(ctx, req, pairs)
	switch {
	case ctx.Err() != nil:
		return app.Interrupted
	case len(pairs) == 1 && opts.json:
		err = a.PrintJSON(toJSON(decisions[0]))
	case len(pairs) == 1:
		err = printForPeople(a, pairs[0], req, decisions[0])
	case opts.json:
		err = a.PrintJSON(toJSONList(pairs, decisions))
	default:
		err = printListForPeople(a, pairs, req, decisions)
	}
	if err != nil {
		return err
	}
	noteUnsentAttributes(a, req, cfg.PushAttributes)
	noteUnreadEvents(a, authorizer.Status().Sync, decisions)
	return app.Verdict(decisive(decisions))
}

// decisive returns the decision that sets the exit code. If any pair is denied, the exit code is 1,
// even if others got no answer, because trying again could not allow them all.
func decisive(decisions []umaauthz.Decision) umaauthz.Decision {
	worst := decisions[0]
	for _, d := range decisions {
		switch {
		case d.Allowed:
		case d.Reason != umaauthz.ReasonPDPUnavailable:
			return d
		case worst.Allowed:
			worst = d
		}
	}
	return worst
}
