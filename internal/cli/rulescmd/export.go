// Package rulescmd is "rbacctl realm export", "plan" and "apply", which keep a resource server's rules
// in a file.
package rulescmd

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/rules"
)

// NewExport returns "realm export".
func NewExport(a *app.App) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print a resource server's rules as a file to keep in git",
		Long: `Print the scopes, resources, policies and permissions of a resource server as YAML.
Objects and resources that users own are left out, unless a permission names them.

Exit codes: 0 done, 2 bad usage or file, 3 the server could not be read.`,
		Example: `  rbacctl realm export --client shop > rules.yaml
  rbacctl realm export --realm-file realm.json > rules.yaml`,
	}
	source := realmsource.Flags(cmd)
	app.JSONFlag(cmd, &asJSON)
	for _, ofEvaluation := range []string{"token-client-id", "token-scope", "at"} {
		cmd.Flags().Lookup(ofEvaluation).Hidden = true
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return app.UsageError(cmd, "export takes no argument: redirect its output to a file, or read a file with --realm-file")
		}
		realm, err := readRules(cmd, a, source)
		if err != nil {
			return err
		}
		server, err := eval.ChooseServer(realm, source.Client(a, realm))
		if err != nil {
			return err
		}
		settings, err := rules.Of(realm, server.ClientID)
		if err != nil {
			return err
		}
		return printRules(a, server.ClientID, rules.WithoutUsersResources(settings), asJSON)
	}
	return cmd
}

func readRules(cmd *cobra.Command, a *app.App, source *realmsource.Source) (*export.Realm, error) {
	if source.FromFile(a) {
		return source.Read(a)
	}
	opts, err := source.Admin(cmd.Context(), a)
	if err != nil {
		return nil, err
	}
	opts.RulesOnly = true
	return realmsource.ReadServer(cmd.Context(), opts)
}

func printRules(a *app.App, client string, settings *export.Settings, asJSON bool) error {
	if !asJSON {
		_, err := a.Stdout.Write(export.FormatRules(client, settings))
		return err
	}
	text, err := export.RulesJSON(client, settings)
	if err != nil {
		return err
	}
	return a.PrintJSON(text)
}
