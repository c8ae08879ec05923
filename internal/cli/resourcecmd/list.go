package resourcecmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

// A listing is a command that prints one page.
type listing struct {
	app    *app.App
	page   objects.Page
	asJSON bool
}

// A pageJSON is the output of --json. The list that was asked for is never null.
type pageJSON struct {
	Object  *objects.Object  `json:"object,omitzero"`
	Objects []objects.Object `json:"objects,omitzero"`
	Grants  []objects.Grant  `json:"grants,omitzero"`
	Next    string           `json:"next"`
}

func newListing(a *app.App, cmd *cobra.Command) *listing {
	l := &listing{app: a}
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.Flags().IntVar(&l.page.Size, "limit", 0, "the most `entries` on the page, up to 1000 (default 100)")
	app.OnceFlag(cmd, &l.page.After, "after", "go on from this `place`, which the previous page gave")
	app.JSONFlag(cmd, &l.asJSON)
	return l
}

func newList(a *app.App) *cobra.Command {
	var query objects.Query
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the objects, or what a user owns or was given",
		Example: `  rbacctl resource list
  rbacctl resource list --user "$BOB_ID" --scope view --json`,
		Args: app.NoArgs,
	}
	l := newListing(a, cmd)
	app.OnceFlag(cmd, &query.User, "user", "list what the user with this `id` owns or was given")
	app.OnceFlag(cmd, &query.Scope, "scope", "list only the grants of this `scope`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := app.RefuseEmpty(cmd, "user"); err != nil {
			return err
		}
		return l.run(cmd, func(store *objects.Store) (pageJSON, error) {
			if query != (objects.Query{}) {
				return l.grants(cmd, store, query)
			}
			listed, next, err := store.List(cmd.Context(), l.page)
			return pageJSON{Objects: append([]objects.Object{}, listed...), Next: next}, err
		})
	}
	return cmd
}

func newShow(a *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show NAME",
		Short: "Show an object, and who holds what on it",
		Long: `Show an object, and who holds each scope as its owner or through a share.

The realm's own permissions may allow more: 'rbacctl who-can' includes those.`,
		Example: `  rbacctl resource show doc:42`,
		Args:    app.OneArg("name, such as doc:42"),
	}
	l := newListing(a, cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return l.run(cmd, func(store *objects.Store) (pageJSON, error) {
			object, err := store.Get(cmd.Context(), args[0])
			if err != nil {
				return pageJSON{}, err
			}
			page, err := l.grants(cmd, store, objects.Query{Name: object.Name})
			page.Object = &object
			return page, err
		})
	}
	return cmd
}

func (l *listing) grants(cmd *cobra.Command, store *objects.Store, query objects.Query) (pageJSON, error) {
	grants, next, err := store.Grants(cmd.Context(), query, l.page)
	slices.SortFunc(grants, func(a, b objects.Grant) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Scope, b.Scope), cmp.Compare(a.User, b.User))
	})
	return pageJSON{Grants: append([]objects.Grant{}, grants...), Next: next}, err
}

func (l *listing) run(cmd *cobra.Command, read func(*objects.Store) (pageJSON, error)) error {
	// To package objects, a size of 0 means the default.
	if cmd.Flags().Changed("limit") && l.page.Size < 1 {
		return app.UsageError(cmd, "--limit takes a number from 1 to 1000")
	}
	var page pageJSON
	err := withStore(l.app, cmd, func(store *objects.Store) (err error) {
		page, err = read(store)
		return err
	})
	switch {
	case err != nil:
		return err
	case l.asJSON:
		return l.app.PrintJSON(page)
	}
	return l.printForPeople(page)
}

func (l *listing) printForPeople(page pageJSON) error {
	table := tabwriter.NewWriter(l.app.Stdout, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = l.app.Safe(cell)
		}
		fmt.Fprintln(table, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	if page.Object != nil {
		page.Objects = []objects.Object{*page.Object}
	}
	if len(page.Objects) > 0 {
		row("NAME", "OWNER", "SCOPES", "TYPE")
	}
	for _, o := range page.Objects {
		row(o.Name, o.Owner, strings.Join(o.Scopes, ","), o.Type)
	}
	if len(page.Grants) > 0 {
		if page.Object != nil {
			row()
		}
		row("PAIR", "USER", "AS")
	}
	for _, g := range page.Grants {
		as := "guest"
		if g.User == g.Owner {
			as = "owner"
		}
		row(g.Name+"#"+g.Scope, g.User, as)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if page.Next != "" {
		fmt.Fprintf(l.app.Stderr, "There is more; add --after %s for the next page.\n", page.Next)
	} else if len(page.Objects)+len(page.Grants) == 0 {
		fmt.Fprintln(l.app.Stderr, "There is nothing to list.")
	}
	return nil
}
