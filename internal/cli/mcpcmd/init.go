package mcpcmd

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/mcpcmd/draft"
	"github.com/umaauthz/rbac/internal/cli/mcpcmd/survey"
)

const defaultURL = "http://" + defaultAddress + "/mcp"

type initOptions struct {
	upstreamOptions
	url, prefix, rulesOut, resourcesOut string
	json                                bool
}

func newInit(a *app.App) *cobra.Command {
	var o initOptions
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Ask an MCP server what it offers, and print rules to start from",
		Long: `Ask a server for its tools, prompts and resources, and print a rules file that gives each a pair of its
own. The resources to add with 'rbacctl realm apply' follow in a comment, or go to --resources-out.
Nobody holds those pairs until you add a permission. An existing file is never replaced.

A name that no row can hold is left out with a warning, and so stays denied.

Exit codes: 0 done, 1 the server offers nothing to guard, 2 bad usage, 3 the server could not be read.`,
		Example: `  rbacctl mcp init --upstream http://127.0.0.1:3001/mcp --rules-out mcp.yaml --resources-out permissions.yaml`,
		Args:    app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := o.validate(cmd); err != nil {
				return err
			}
			return o.run(cmd.Context(), a)
		},
	}
	o.addUpstreamFlags(cmd)
	app.OnceFlag(cmd, &o.url, "url", "the `URL` at which clients will reach the guard (default "+defaultURL+")")
	app.OnceFlag(cmd, &o.prefix, "prefix", "start each resource with this `word`, as in jira_tool:search, to tell several servers apart")
	app.OnceFlag(cmd, &o.rulesOut, "rules-out", "write the rules to this new `file`")
	app.OnceFlag(cmd, &o.resourcesOut, "resources-out", "write the resources for 'realm apply' to this new `file`")
	app.JSONFlag(cmd, &o.json)
	return cmd
}

func (o *initOptions) validate(cmd *cobra.Command) error {
	if o.upstream == "" {
		return app.UsageError(cmd, "give the server's address after --upstream")
	}
	o.url = cmp.Or(o.url, defaultURL)
	if err := cmp.Or(draft.CheckURL(o.url), draft.CheckPrefix(o.prefix)); err != nil {
		return app.UsageError(cmd, "%w", err)
	}
	if o.rulesOut != "" && filepath.Clean(o.rulesOut) == filepath.Clean(o.resourcesOut) {
		return app.UsageError(cmd, "--rules-out and --resources-out must name different files")
	}
	for _, path := range []string{o.rulesOut, o.resourcesOut} {
		// Both files are meant to be edited, and a second run must not undo that.
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
			return fmt.Errorf("%s already exists; remove it, or name another file", path)
		}
	}
	return nil
}

func (o *initOptions) run(ctx context.Context, a *app.App) error {
	upstream, err := o.openUpstream(ctx, a)
	if err != nil {
		return err
	}
	offers, err := survey.Ask(ctx, upstream)
	if err != nil {
		return app.NoAnswer.Errorf("the MCP server could not be read: %w", err)
	}
	d := draft.New(offers, draft.Options{URL: o.url, Prefix: o.prefix, Safe: a.Safe})
	for _, left := range d.LeftOut {
		a.Log.Warn(fmt.Sprintf("the %s %q is left out, and stays denied: %s", left.Kind, left.Name, left.Reason))
	}
	if len(d.Rows) == 0 {
		return app.Failed.Errorf("the server offers no tool, prompt or resource that a row can name")
	}
	rules, resources, err := d.Files()
	if err != nil {
		return app.Failed.Errorf("%w", err)
	}
	if err := save(o.rulesOut, rules); err != nil {
		return err
	}
	if err := save(o.resourcesOut, resources); err != nil {
		return err
	}
	if o.json {
		return a.PrintJSON(d)
	}
	_, err = io.WriteString(a.Stdout, o.unsaved(rules, resources))
	return err
}

func save(path, text string) error {
	if path == "" {
		return nil
	}
	return textfile.WriteOutput(path, []byte(text), 0o644)
}

// unsaved returns what has not gone to a file. That is always one YAML document, so it can be redirected.
func (o *initOptions) unsaved(rules, resources string) string {
	switch {
	case o.rulesOut != "" && o.resourcesOut != "":
		return ""
	case o.rulesOut != "":
		return resources
	case o.resourcesOut != "":
		return rules
	}
	var out strings.Builder
	out.WriteString(rules + "\n# --resources-out saves the following to a file of its own.\n#\n")
	for line := range strings.Lines(resources) {
		out.WriteString(strings.TrimSpace("# "+line) + "\n")
	}
	return out.String()
}
