package whocancmd

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/openfga"
)

type openFGAOptions struct {
	maxResults int
}

func openFGAFlags(cmd *cobra.Command) *openFGAOptions {
	o := &openFGAOptions{}
	cmd.Flags().StringArray("attr", nil, "openfga: a parameter of the model's conditions, as `NAME=TEXT`; may be repeated")
	cmd.Flags().IntVar(&o.maxResults, "max-results", 0, "openfga: the `number` of users at which the server cuts a list (default 1000)")
	return o
}

// asksOpenFGA reports whether OpenFGA lists the users. A realm file on the command line takes
// precedence over a provider in the environment.
func asksOpenFGA(a *app.App, cmd *cobra.Command) (bool, error) {
	asks := settings.NewReader(a.Getenv).Word(settings.Provider) == "openfga" && !cmd.Flags().Changed("realm-file")
	if !asks && (cmd.Flags().Changed("attr") || cmd.Flags().Changed("max-results")) {
		return false, app.UsageError(cmd, "--attr and --max-results are for --provider openfga, not for a realm")
	}
	return asks, nil
}

type openFGAReport struct {
	umaauthz.Pair
	Users     []string `json:"users"`
	Everyone  bool     `json:"everyone"`
	Truncated bool     `json:"truncated"`
}

func (o *openFGAOptions) run(a *app.App, cmd *cobra.Command, pair umaauthz.Pair, asJSON bool) error {
	attributes, err := o.check(cmd, pair)
	if err != nil {
		return err
	}
	env, cfg := settings.NewReader(a.Getenv), openfga.ConfigFromLookup(a.Getenv)
	timeout, _ := env.Seconds(settings.Timeout)
	cfg.ListMaxResults = o.maxResults
	backend, err := openfga.New(cfg)
	if err := errors.Join(err, env.Err()); err != nil {
		return err
	}
	defer backend.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(cmd.Context(), cmp.Or(timeout, settings.DefaultTimeout))
	defer cancel()
	users, err := backend.WhoCan(ctx, pair, attributes)
	switch {
	case cmd.Context().Err() != nil:
		return app.Interrupted
	case errors.Is(err, openfga.ErrUnknownName):
		return errors.New(a.Safe(err.Error()))
	case errors.Is(err, umaauthz.ErrOutage):
		return app.NoAnswer.Errorf("%s\n%s", a.Safe(err.Error()), a.OutageAdvice(err.Error()))
	case err != nil:
		return app.NoAnswer.Errorf("no answer: %s", a.Safe(err.Error()))
	case asJSON:
		return a.PrintJSON(openFGAReport{pair, append([]string{}, users.IDs...), users.Everyone, users.Truncated})
	}
	return printUsers(a, pair, users)
}

func (o *openFGAOptions) check(cmd *cobra.Command, pair umaauthz.Pair) (attributes map[string]any, err error) {
	if pair.Scope == "" {
		return nil, app.UsageError(cmd, "OpenFGA needs a scope: write RESOURCE#SCOPE")
	}
	if o.maxResults < 0 {
		return nil, app.UsageError(cmd, "--max-results must not be negative")
	}
	return app.ReadAttributes(cmd)
}

func printUsers(a *app.App, pair umaauthz.Pair, users openfga.Users) error {
	out := bufio.NewWriter(a.Stdout)
	count := fmt.Sprint(len(users.IDs))
	if users.Everyone {
		count = "a wildcard, and " + count + " by name"
	}
	fmt.Fprintf(out, "Users who can %s (%s):\n", a.Safe(pair.String()), count)
	if users.Everyone {
		fmt.Fprintln(out, "  * (every user, except any whom the model excludes)")
	} else if len(users.IDs) == 0 {
		fmt.Fprintln(out, "  none found")
	}
	for _, id := range users.IDs {
		fmt.Fprintf(out, "  %s\n", a.Safe(id))
	}
	if users.Truncated {
		fmt.Fprintln(out, "\nNote: the list reached OpenFGA's limit of results or of time, so it may be cut short; 'rbacctl check' asks about one user.")
	}
	return out.Flush()
}
