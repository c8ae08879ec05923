// Package mcpcmd is "rbacctl mcp".
package mcpcmd

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/tracing"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/mcp"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
)

const defaultAddress = "127.0.0.1:9183"

type options struct {
	upstreamOptions
	rules, listen, adminListen, keyFile string
	passHeaders                         []string
	reportOnly                          bool
	tls                                 app.TLSFlags
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "mcp",
		Short: "Guard an MCP server tool by tool",
		Long: `Run a proxy in front of a server of the Model Context Protocol. It tells clients where to log in, checks
each call against the rules, and leaves out of lists what the caller may not use.

The server gets the caller's subject in X-Auth-Subject, and never their token. Let only this proxy reach it.
The rules are reloaded when their file changes. --verbose logs why each request was refused.

--listen also serves /healthz. /status and /metrics are on --admin-listen, or else on --listen if that is
a loopback address. An address without a host means loopback.
The OTEL_ variables turn on tracing; see docs/tracing.md.`,
		Example: `  rbacctl mcp --rules mcp.yaml --upstream http://127.0.0.1:3001/mcp --listen :9183`,
		Args:    app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := o.validate(cmd); err != nil {
				return err
			}
			return o.serve(cmd.Context(), a)
		},
	}
	app.OnceFlag(cmd, &o.rules, "rules", "the `file` that says which permission each tool, prompt and resource needs")
	o.addUpstreamFlags(cmd)
	app.OnceFlag(cmd, &o.listen, "listen", "listen on this `address` (default "+defaultAddress+")")
	app.OnceFlag(cmd, &o.adminListen, "admin-listen", "serve /status and /metrics on this `address`")
	app.OnceFlag(cmd, &o.keyFile, "session-key-file", "a `file` with the secret that all replicas share, to tie sessions and tasks to their owners ($"+settings.MCPSessionKey+")")
	o.tls.Add(cmd)
	cmd.Flags().StringArrayVar(&o.passHeaders, "pass-header", nil, "pass the client's header of this `name` on too; may be repeated")
	cmd.Flags().BoolVar(&o.reportOnly, "report-only", false, "let every request through, and log those that would be refused")
	cmd.AddCommand(newInit(a))
	return cmd
}

func (o *options) validate(cmd *cobra.Command) error {
	if o.rules == "" || o.upstream == "" {
		return app.UsageError(cmd, "give --rules and --upstream; 'rbacctl mcp init' prints rules to start from")
	}
	for i, name := range o.passHeaders {
		o.passHeaders[i] = http.CanonicalHeaderKey(name)
		dashed := strings.ToLower(strings.ReplaceAll(name, "_", "-"))
		if !httpguts.ValidHeaderFieldName(name) || strings.HasPrefix(dashed, "x-auth-") || slices.Contains([]string{"authorization", "accept-encoding", "connection", "upgrade"}, dashed) {
			return app.UsageError(cmd, "--pass-header: %.60q is no header that may be passed on", name)
		}
	}
	return nil
}

func (o *options) serve(ctx context.Context, a *app.App) error {
	cfg, err := a.ServiceConfig(ctx)
	if err != nil {
		return err
	}
	s := &server{log: cfg.Logger, reportOnly: o.reportOnly}
	if s.rules, err = loadRules(o.rules, names.RulesOf(cfg.NameRules, !cfg.KeycloakDecides())); err != nil {
		return fmt.Errorf("--rules: %w", err)
	}
	upstream, err := o.openUpstream(ctx, a)
	if err != nil {
		return err
	}
	upstream.PassHeaders, upstream.Log = o.passHeaders, cfg.Logger
	key, err := a.ReadSecret(ctx, app.Secret{Flag: "--session-key-file", Path: o.keyFile, Env: settings.MCPSessionKey})
	if key = strings.TrimSpace(key); err != nil {
		return err
	} else if err := mcp.CheckKey([]byte(key)); err != nil {
		return err
	}
	if s.tls, err = o.tls.Load(cfg.Logger); err != nil {
		return err
	}
	defer s.closeListeners()
	if err := s.listen(ctx, cmp.Or(o.listen, defaultAddress), o.adminListen); err != nil {
		return err
	}
	traces := tracing.Start(ctx, a, cfg.Logger, cfg.ServiceName)
	defer traces.Close(ctx)
	cfg.Tracer = traces.Checks
	if s.Service, err = app.NewService(cfg); err != nil {
		return err
	}
	defer s.Close(ctx)
	s.guard = mcp.New(mcp.Options{
		Authorizer: s.Authorizer, ReportOnly: o.reportOnly, Key: []byte(key), Log: cfg.Logger, ClientTimeout: clientTimeout,
		ContinueTrace: traces.Continue,
	}, upstream.Handler())
	if key == "" {
		s.log.Info("sessions and tasks are good only in this process; to run replicas, set " + settings.MCPSessionKey)
	}
	return s.run(ctx)
}

// loadRules reads the file. A row that the name rules would always deny is an error.
func loadRules(path string, nameRules names.Rules) (*serving.File[*rules.Rules], error) {
	return serving.Load("rules", path, matrix.MaxFileSize, func(text []byte) (*rules.Rules, error) {
		r, err := rules.Parse(text)
		if err != nil {
			return nil, err
		}
		return r, r.CheckNames(nameRules)
	})
}
