// Package permissionscmd is "rbacctl permissions".
package permissionscmd

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "permissions",
		Short: "List everything that a token may do",
		Long: `List the pairs that are granted to a token, one RESOURCE#SCOPE on a line.

This is not a check: it writes no audit event, and it ignores bootstrap admins and fallback rules.

Exit codes: 0 listed, even if nothing is granted; 1 the token is invalid; 2 bad usage, setting or file; 3 no answer.`,
		Example: `  rbacctl permissions                          # the token is in RBAC_TOKEN
  rbacctl token --user alice | rbacctl permissions --token-file - --json`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return app.UsageError(cmd, "permissions takes no arguments; 'rbacctl check' asks about given pairs")
			}
			return run(a, cmd, asJSON)
		},
	}
	app.RequestFlags(cmd)
	app.JSONFlag(cmd, &asJSON)
	return cmd
}

func run(a *app.App, cmd *cobra.Command, asJSON bool) error {
	ctx := cmd.Context()
	authorizer, err := a.Open()
	if err != nil {
		return err
	}
	defer a.Close(ctx, authorizer)
	req, err := a.Request(cmd)
	if err != nil {
		return err
	}
	listing, err := authorizer.Permissions(ctx, req)
	switch {
	case ctx.Err() != nil:
		return app.Interrupted
	case errors.Is(err, umaauthz.ErrInvalidToken):
		return app.Failed.Errorf("%w\n'rbacctl token' gets a fresh one", err)
	case errors.Is(err, errors.ErrUnsupported):
		return app.Usage.Errorf("%w\nask about given pairs with 'rbacctl check'", err)
	case errors.Is(err, umaauthz.ErrOutage):
		return app.NoAnswer.Errorf("%w\n%s", err, a.OutageAdvice(err.Error()))
	case err != nil:
		return app.NoAnswer.Errorf("no answer: %w", err)
	case asJSON:
		return a.PrintJSON(toJSON(listing))
	}
	return printForPeople(a, listing)
}

// listingJSON is the output of --json. Its lists are never null.
type listingJSON struct {
	Permissions []umaauthz.Pair `json:"permissions"`
	Uncheckable []umaauthz.Pair `json:"uncheckable"`
	Truncated   bool            `json:"truncated"`
}

func toJSON(listing umaauthz.Listing) listingJSON {
	return listingJSON{
		Permissions: append([]umaauthz.Pair{}, listing.Pairs...),
		Uncheckable: append([]umaauthz.Pair{}, listing.Uncheckable...),
		Truncated:   listing.Truncated,
	}
}

// printForPeople writes to stdout only the pairs that 'rbacctl check' accepts. Everything else goes
// to stderr.
func printForPeople(a *app.App, listing umaauthz.Listing) error {
	var out strings.Builder
	for _, pair := range listing.Pairs {
		out.WriteString(a.Safe(pair.String()) + "\n")
	}
	if _, err := io.WriteString(a.Stdout, out.String()); err != nil {
		return err
	}
	if len(listing.Uncheckable) > 0 {
		fmt.Fprintln(a.Stderr, "Also granted, but a check would refuse the name:")
	}
	for _, pair := range listing.Uncheckable {
		fmt.Fprintf(a.Stderr, "  %s (%s)\n", a.Safe(pair.String()), a.Safe(whyUncheckable(pair)))
	}
	if listing.Truncated {
		fmt.Fprintln(a.Stderr, "The backend cut the list short, so more may be granted; ask about a missing pair with 'rbacctl check'.")
	} else if len(listing.Pairs)+len(listing.Uncheckable) == 0 {
		fmt.Fprintln(a.Stderr, "Nothing is granted to this token; 'rbacctl check RESOURCE#SCOPE' says more about one pair.")
	}
	return nil
}

func whyUncheckable(pair umaauthz.Pair) string {
	if pair.Scope == "" {
		return "granted without a scope; ask with 'rbacctl check --no-scope'"
	}
	if err := names.Keycloak.Check(pair.Resource, pair.Scope); err != nil {
		return err.Error()
	}
	return "set " + settings.NameRules + "=keycloak"
}
