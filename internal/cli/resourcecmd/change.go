package resourcecmd

import (
	"context"
	"fmt"
	"os/user"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/keycloak/protection"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

// A change is a command that changes an object.
type change struct {
	app    *app.App
	cmd    *cobra.Command
	by     string
	asJSON bool
}

// An outcome is the output of --json. Result says what holds now, and Changed whether this run made it so.
type outcome struct {
	Result  string `json:"result"`
	Name    string `json:"name"`
	Scope   string `json:"scope,omitempty"`
	User    string `json:"user,omitempty"`
	Changed bool   `json:"changed"`
}

func newChange(a *app.App, cmd *cobra.Command) *change {
	c := &change{app: a, cmd: cmd}
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	app.OnceFlag(cmd, &c.by, "by", "the `name` that the log gives as the change's maker (default: your login name)")
	app.JSONFlag(cmd, &c.asJSON)
	return c
}

// run makes the change, and prints its outcome or a sentence. already is the one for a run that changed nothing.
func (c *change) run(done outcome, sentence, already string, work func(context.Context, *objects.Store) error) error {
	if c.by == "" {
		if me, err := user.Current(); err == nil {
			c.by = me.Username
		}
	}
	ctx := protection.WatchChange(c.cmd.Context(), &done.Changed)
	err := withStore(c.app, c.cmd, func(store *objects.Store) error { return work(ctx, store.By(c.by)) })
	if !done.Changed {
		sentence = "nothing changed: " + already
	}
	switch {
	case err != nil:
	case c.asJSON:
		err = c.app.PrintJSON(done)
	default:
		_, err = fmt.Fprintln(c.app.Stdout, c.app.Safe(sentence))
	}
	return err
}

func newCreate(a *app.App) *cobra.Command {
	var o objects.Object
	c := newChange(a, &cobra.Command{
		Use:   "create NAME --scopes A,B --owner USER_ID",
		Short: "Create an object, whose owner may use every scope",
		Long: `Create an object. Its owner may use every scope, and nobody else any, unless the realm's permissions say so.
The exception is the resource server's own service account, which Keycloak counts as an owner too.

If the name is taken, this succeeds only if the owner, the scopes and the type are the same.`,
		Example: `  rbacctl resource create doc:42 --scopes view,edit --owner "$ANN_ID"`,
		Args:    app.OneArg("name, such as doc:42"),
	})
	c.cmd.Flags().StringSliceVar(&o.Scopes, "scopes", nil, "what can be done with it, as a `list` such as view,edit")
	app.OnceFlag(c.cmd, &o.Owner, "owner", "the `id` of the user who owns it")
	app.OnceFlag(c.cmd, &o.Type, "type", "a resource `type`, whose permissions then apply under the decision strategy AFFIRMATIVE")
	c.cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if o.Name = args[0]; o.Owner == "" || len(o.Scopes) == 0 {
			return app.UsageError(cmd, "give --scopes and --owner")
		}
		return c.run(outcome{Result: "created", Name: o.Name, User: o.Owner}, o.Name+" belongs to "+o.Owner, o.Name+" already belongs to "+o.Owner,
			func(ctx context.Context, store *objects.Store) error { return store.Create(ctx, o) })
	}
	return c.cmd
}

func newDelete(a *app.App) *cobra.Command {
	c := newChange(a, &cobra.Command{
		Use:     "delete NAME",
		Short:   "Remove an object with its shares",
		Example: `  rbacctl resource delete doc:42`,
		Args:    app.OneArg("name, such as doc:42"),
	})
	c.cmd.RunE = func(_ *cobra.Command, args []string) error {
		return c.run(outcome{Result: "deleted", Name: args[0]}, args[0]+" is deleted", "no object is named "+args[0],
			func(ctx context.Context, store *objects.Store) error { return store.Delete(ctx, args[0]) })
	}
	return c.cmd
}

func newShare(a *app.App) *cobra.Command {
	return newSharing(a, "share", "Let a user use one scope of an object", " is shared with ", " is already shared with ", (*objects.Store).Share)
}

func newUnshare(a *app.App) *cobra.Command {
	return newSharing(a, "unshare", "End a share", " is no longer shared with ", " was not shared with ", (*objects.Store).Unshare)
}

func newSharing(a *app.App, verb, short, state, already string, call func(s *objects.Store, ctx context.Context, name, scope, userID string) error) *cobra.Command {
	var with string
	c := newChange(a, &cobra.Command{
		Use:     verb + " NAME#SCOPE --with USER_ID",
		Short:   short,
		Example: `  rbacctl resource ` + verb + ` doc:42#view --with "$BOB_ID"`,
		Args:    app.OneArg("NAME#SCOPE, such as doc:42#view"),
	})
	app.OnceFlag(c.cmd, &with, "with", "the user's `id`")
	c.cmd.RunE = func(cmd *cobra.Command, args []string) error {
		pair, ok := app.ParsePair(args[0])
		if !ok || with == "" {
			return app.UsageError(cmd, "give NAME#SCOPE, such as doc:42#view, and --with")
		}
		return c.run(outcome{Result: verb + "d", Name: pair.Resource, Scope: pair.Scope, User: with}, args[0]+state+with, args[0]+already+with,
			func(ctx context.Context, store *objects.Store) error {
				return call(store, ctx, pair.Resource, pair.Scope, with)
			})
	}
	return c.cmd
}
