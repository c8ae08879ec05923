package routescmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/guard/routes"
	"github.com/umaauthz/rbac/internal/guard/uris"
)

func importCommand(a *app.App) *cobra.Command {
	var methodScopes []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Print a route table for the URIs of a realm's resources",
		Long: `Print a route table that never allows what Keycloak's own matching of URIs denies. Where a URI
cannot be expressed exactly, its paths are denied, and it is listed on stderr and in a comment.

The resources come from --realm-file, or else from the running server. There, the resource server's
own secret in RBAC_SERVICE_CLIENT_SECRET is enough, and an admin's login works too.

Exit codes: 0 a table was printed, 2 bad usage or file, 3 the server gave no answer.`,
		Example: `  rbacctl routes import --realm-file realm.json > routes.yaml
  rbacctl routes import --method-scope GET=view,PUT=edit,DELETE=delete > routes.yaml`,
		Args: app.NoArgs,
	}
	source := realmsource.ResourceFlags(cmd)
	cmd.Flags().StringSliceVar(&methodScopes, "method-scope", nil, "ask for a scope on a method, where a resource has that scope: `METHOD=SCOPE`")
	app.JSONFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		scopes, err := parseMethodScopes(cmd, methodScopes)
		if err != nil {
			return err
		}
		resources, err := source.Resources(a)
		if err != nil {
			return err
		}
		table, err := uris.Import(resources, scopes)
		if err != nil {
			return err
		}
		warnOfUnknownScopes(a, scopes, resources)
		return printTable(a, table, asJSON)
	}
	return cmd
}

var methodScope = lazy.Regexp(`^([A-Za-z-]+)=(.+)$`)

func parseMethodScopes(cmd *cobra.Command, given []string) (scopes []uris.MethodScope, err error) {
	for _, text := range given {
		parts := methodScope().FindStringSubmatch(text)
		if parts == nil || !routes.IsKnownMethod(strings.ToUpper(parts[1])) {
			return nil, app.UsageError(cmd, "--method-scope takes an HTTP method and a scope, such as GET=view")
		}
		scopes = append(scopes, uris.MethodScope{Method: strings.ToUpper(parts[1]), Scope: parts[2]})
	}
	return scopes, nil
}

func warnOfUnknownScopes(a *app.App, scopes []uris.MethodScope, resources []uris.Resource) {
	for _, given := range scopes {
		if !slices.ContainsFunc(resources, func(r uris.Resource) bool { return slices.Contains(r.Scopes, given.Scope) }) {
			a.Log.Warn("no resource has a scope that --method-scope names", "scope", given.Scope)
		}
	}
}

func printTable(a *app.App, table *uris.Table, asJSON bool) (err error) {
	text := table.YAML()
	if _, err := routes.Parse(text); err != nil {
		return fmt.Errorf("the table for these URIs would not load: %w", err)
	}
	if asJSON {
		return a.PrintJSON(struct {
			Version int `json:"version"`
			*uris.Table
		}{1, table})
	}
	if _, err = a.Stdout.Write(text); err != nil {
		return err
	}
	var report strings.Builder
	for _, note := range table.Inexact {
		fmt.Fprintf(&report, "%s: %s\n", note.Kind, a.Safe(note.String()))
	}
	fmt.Fprintf(&report, "%s from %s, with %s\n", app.Plural(len(table.Rows), "row"), app.Plural(table.URIs, "URI"), app.Plural(len(table.Inexact), "note"))
	if table.URIs == 0 {
		report.WriteString("No resource has a URI, so the table denies every request.\n")
	}
	for _, setting := range table.Needs {
		fmt.Fprintf(&report, "The table needs %s.\n", setting)
	}
	_, err = fmt.Fprint(a.Stderr, report.String())
	return err
}
