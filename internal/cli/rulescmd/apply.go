package rulescmd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/export"
)

type applier struct {
	*planner
	yes, asJSON bool
	reviewed    string // the id of the only plan that may be applied
}

// An outcome is what --json adds to the plan.
type outcome struct {
	// Applied means that the server was read afterwards, and equals the file.
	Applied bool     `json:"applied"`
	Writes  []string `json:"writes"` // those that were made
}

// NewApply returns "realm apply".
func NewApply(a *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Change the running server's rules to those of a file",
		Long: `Show the plan, ask, make the changes, and read the server again to see that none is left.
At no moment does anyone hold a permission that neither the old nor the new rules give them.
If it is cut off, run it again. The admin needs the role ` + admin.ManageRole + `.

Exit codes: 0 the server equals the file, 1 declined or refused, or the server changed meanwhile,
2 bad usage or a file that cannot be applied, 3 no answer from the server.`,
		Example: `  rbacctl realm apply rules.yaml
  rbacctl realm apply rules.yaml --prune --yes --plan-id 5f0c1e7a9b3d2c48`,
	}
	ap := &applier{planner: newPlanner(cmd, a)}
	app.JSONFlag(cmd, &ap.asJSON)
	cmd.Flags().BoolVar(&ap.yes, "yes", false, "do not ask; needed where there is no terminal")
	app.OnceFlag(cmd, &ap.reviewed, "plan-id", "stop unless the plan still has this `id`, which \"realm plan\" printed")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("plan-id") && ap.reviewed == "" {
			return app.UsageError(cmd, "--plan-id is empty: give the id that \"realm plan\" printed")
		}
		if err := ap.open(cmd, args); err != nil {
			return err
		}
		return ap.run(cmd.Context())
	}
	return cmd
}

func (ap *applier) run(ctx context.Context) error {
	realm, err := ap.read(ctx)
	if err != nil {
		return err
	}
	plan, err := ap.propose(ctx, realm)
	if err != nil {
		return err
	}
	if ap.asJSON {
		err = plan.writeText(ap.app.Stderr, nil)
	} else {
		err = plan.writeText(ap.app.Stdout, Painter(ap.app))
	}
	if err != nil {
		return err
	}
	result := &outcome{Writes: []string{}}
	if len(plan.Steps) > 0 {
		err = ap.carryOut(ctx, plan, result)
	}
	switch result.Applied = err == nil; {
	case ap.asJSON:
		return errors.Join(err, plan.writeJSON(ap.app.Stdout, result))
	case result.Applied && len(plan.Steps) > 0:
		_, err = fmt.Fprintf(ap.app.Stdout, "Applied in %s. The server was read again, and nothing is left to change.\n", app.Plural(len(result.Writes), "write"))
	}
	return err
}

func (ap *applier) carryOut(ctx context.Context, shown *proposal, result *outcome) error {
	if err := ap.consent(ctx, shown); err != nil {
		return err
	}
	plan, err := ap.recheck(ctx, shown)
	if err != nil {
		return err
	}
	if err := ap.write(ctx, plan, result); err != nil {
		return err
	}
	return ap.verify(ctx, plan.realm.Users)
}

func (ap *applier) consent(ctx context.Context, plan *proposal) error {
	switch {
	case plan.unsafe != nil:
		return plan.unsafe
	case ap.reviewed != "" && ap.reviewed != plan.id:
		return app.Failed.Errorf("this is not the plan that --plan-id names, because the file, --prune or the server's rules have changed; nothing was written: review the plan above")
	case ap.yes:
		return nil
	case !ap.app.CanAsk():
		return app.Usage.Errorf("there is no terminal to ask on, so nothing was written: add --yes to apply this plan")
	}
	agreed, err := ap.app.Confirm(ctx, "Apply this plan?")
	if err == nil && !agreed {
		return app.Failed.Errorf("nothing was written")
	}
	return err
}

// recheck plans again on a fresh copy of the realm, and stops unless that is the plan that was shown.
func (ap *applier) recheck(ctx context.Context, shown *proposal) (*proposal, error) {
	realm, err := ap.read(ctx)
	if err != nil {
		return nil, err
	}
	// People who signed up meanwhile are no reason to stop, or a busy realm could never be changed.
	known := map[string]bool{}
	for _, user := range shown.realm.Users {
		known[user.Username] = true
	}
	realm.Users = slices.DeleteFunc(realm.Users, func(user export.User) bool { return !known[user.Username] })
	const changed = "the server changed after the plan was shown, so nothing was written"
	fresh, err := ap.propose(ctx, realm)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, app.Failed.Errorf("%s: %s", changed, err.Error())
	case fresh.unsafe != nil || fresh.text() != shown.text():
		return nil, app.Failed.Errorf("%s: run the command again to see the new plan", changed)
	}
	return fresh, nil
}

// write prints each write once it is made, so that even a run that is killed has said what it did.
func (ap *applier) write(ctx context.Context, plan *proposal, result *outcome) error {
	writer, err := admin.NewWriter(ap.server, plan.realm, plan.client)
	if err != nil {
		return err
	}
	defer writer.Close()
	for i, write := range plan.Writes {
		if err := writer.Do(ctx, write); err != nil {
			code := app.NoAnswer
			if errors.Is(err, admin.ErrRefused) {
				code = app.Failed
			}
			ap.report("Stopped after %d of %d writes. Nobody has access that neither the old nor the new rules give. Run the command again to finish.", i, len(plan.Writes))
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return code.Errorf("cannot %s: %s", describe(write), err.Error())
		}
		result.Writes = append(result.Writes, describe(write))
		ap.report("[%d/%d] %s", i+1, len(plan.Writes), describe(write))
	}
	return nil
}

func (ap *applier) verify(ctx context.Context, users []export.User) error {
	ap.server.RulesOnly = true
	realm, err := ap.read(ctx)
	if err != nil {
		return fmt.Errorf("all writes were made, but could not be checked: %w", err)
	}
	realm.Users = users // the file may name owners, whom RulesOnly leaves out
	left, err := ap.propose(ctx, realm)
	switch {
	case err != nil:
		return app.Failed.Errorf("all writes were made, but the server does not equal the file: %s", err.Error())
	case len(left.Steps) > 0:
		return app.Failed.Errorf("all writes were made, but the server still differs from the file in %s, such as \"%s\": "+
			"somebody else changed it, or Keycloak dropped a value; \"realm plan\" shows the details", app.Plural(len(left.Steps), "thing"), left.Steps[0])
	}
	return nil
}

func (ap *applier) report(format string, args ...any) {
	_, _ = fmt.Fprintln(ap.app.Stderr, ap.app.Safe(fmt.Sprintf(format, args...)))
}

func describe(write change.Write) string {
	steps := make([]string, len(write))
	for i, step := range write {
		steps[i] = step.String()
	}
	return strings.Join(steps, " and ")
}
