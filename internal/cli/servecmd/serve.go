// Package servecmd is "rbacctl serve".
package servecmd

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/gateway"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/promauthz"
)

const (
	flushTimeout = 10 * time.Second
)

type options struct {
	routes                                string
	listen, envoyHTTP, envoyGRPC          string
	envoyPathPrefix                       string
	reportOnly, always403, passPreflights bool
}

// New returns the command.
func New(a *app.App) *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Guard any service from behind nginx, Traefik or Envoy",
		Long: `Tell a proxy whether to pass each request on. A route table says which permission a request needs.

--listen serves /auth/nginx, /auth/traefik, POST /v1/check, /healthz, /status and /metrics.
Envoy has listeners of its own. An address without a host means loopback.
The routes are reloaded when their file changes. --verbose logs why each request was refused.`,
		Example: `  rbacctl serve --routes routes.yaml
  rbacctl serve --routes routes.yaml --listen 0.0.0.0:9180 --envoy-grpc-listen 0.0.0.0:9181`,
		Args: app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := o.validate(cmd); err != nil {
				return err
			}
			return o.serve(cmd.Context(), a)
		},
	}
	app.OnceFlag(cmd, &o.routes, "routes", "the route table or access matrix in this `file`; /v1/check needs none")
	app.OnceFlag(cmd, &o.listen, "listen", "listen on this `address` (default "+defaultAddress+")")
	app.OnceFlag(cmd, &o.envoyGRPC, "envoy-grpc-listen", "serve Envoy's ext_authz over gRPC on this `address`")
	app.OnceFlag(cmd, &o.envoyHTTP, "envoy-http-listen", "serve Envoy's ext_authz over HTTP on this `address`")
	app.OnceFlag(cmd, &o.envoyPathPrefix, "envoy-path-prefix", "the `path` that Envoy has as its path_prefix")
	cmd.Flags().BoolVar(&o.reportOnly, "report-only", false, "let every request through, and log those that would be refused")
	cmd.Flags().BoolVar(&o.always403, "always-403", false, "answer 403 in place of 401 and 503")
	cmd.Flags().BoolVar(&o.passPreflights, "pass-preflights", false, "let the CORS preflights of listed routes through to the service")
	return cmd
}

func (o *options) validate(cmd *cobra.Command) error {
	for _, name := range []string{"routes", "envoy-grpc-listen", "envoy-http-listen"} {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return app.UsageError(cmd, "--%s is empty", name)
		}
	}
	switch {
	case o.routes == "" && (o.envoyGRPC != "" || o.envoyHTTP != "" || o.reportOnly || o.passPreflights):
		return app.UsageError(cmd, "Envoy's listeners, --report-only and --pass-preflights need --routes")
	case o.envoyPathPrefix != "" && o.envoyHTTP == "":
		return app.UsageError(cmd, "--envoy-path-prefix needs --envoy-http-listen")
	case o.envoyPathPrefix != "" && !strings.HasPrefix(o.envoyPathPrefix, "/"):
		return app.UsageError(cmd, `--envoy-path-prefix must start with "/"`)
	}
	return nil
}

func (o *options) serve(ctx context.Context, a *app.App) error {
	cfg, err := serviceConfig(ctx, a)
	if err != nil {
		return err
	}
	g := &gateway.Gateway{
		Log: cfg.Logger, ReportOnly: o.reportOnly, Always403: o.always403,
		PassPreflights: o.passPreflights, EnvoyPathPrefix: o.envoyPathPrefix,
	}
	if o.routes != "" {
		if g.Routes, err = gateway.LoadRoutes(o.routes, names.RulesOf(cfg.NameRules, cfg.Backend != nil)); err != nil {
			return fmt.Errorf("--routes: %w", err)
		}
	}
	defer limitMemory(cfg, g.Routes)()
	listeners, err := o.open(ctx)
	if err != nil {
		return err
	}
	defer listeners.Close()
	if err := connect(g, cfg); err != nil {
		return err
	}
	defer flush(ctx, g)
	announce(g, listeners)
	return g.Serve(ctx, listeners, cmp.Or(cfg.Timeout, settings.DefaultTimeout))
}

// serviceConfig returns the library's settings without the defaults that suit only a short command.
func serviceConfig(ctx context.Context, a *app.App) (umaauthz.Config, error) {
	cfg, err := a.ServerConfig()
	if strings.TrimSpace(a.Getenv(settings.StateDir)) == "" {
		cfg.StateDir = "" // The file system may be read-only.
	}
	cfg.Logger = a.ServerLog(ctx)
	cfg.AuditWriter = a.Stdout
	return cfg, err
}

// connect gives the gateway its Authorizer and its metrics.
func connect(g *gateway.Gateway, cfg umaauthz.Config) error {
	registry := app.NewRegistry()
	metrics, err := promauthz.New(registry)
	if err != nil {
		return err
	}
	cfg.Observer = metrics
	if g.Authorizer, err = umaauthz.New(cfg); err != nil {
		return err
	}
	metrics.Watch(g.Authorizer)
	if g.Routes != nil {
		metrics.WatchReloads("routes", g.Routes.FailedReloads)
	}
	g.Metrics = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return nil
}

func announce(g *gateway.Gateway, l gateway.Listeners) {
	fields := []any{"listen", l.Main.Addr()}
	if l.EnvoyGRPC != nil {
		fields = append(fields, "envoy_grpc", l.EnvoyGRPC.Addr())
	}
	if l.EnvoyHTTP != nil {
		fields = append(fields, "envoy_http", l.EnvoyHTTP.Addr())
	}
	if g.Routes != nil {
		fields = append(fields, "routes", g.Routes.Table().Len())
	}
	g.Log.Info("serving", fields...)
	if g.ReportOnly {
		g.Log.Warn("--report-only lets every request through")
	}
}

// flush writes the remaining audit events. It waits longer than App.Close, because a server's queue
// may be long and no person is waiting for it.
func flush(ctx context.Context, g *gateway.Gateway) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	if err := g.Authorizer.Close(ctx); err != nil {
		g.Log.Warn("the audit trail is incomplete; check MONGODB_URI and AUDIT_FILE", "error", err)
	}
	g.Log.Info("stopped")
}
