// Package servecmd is "rbacctl serve".
package servecmd

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/tracing"
	"github.com/umaauthz/rbac/internal/guard/gateway"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

type options struct {
	routes                                string
	listen, envoyHTTP, envoyGRPC          string
	envoyPathPrefix                       string
	reportOnly, always403, passPreflights bool
	tls                                   app.TLSFlags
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
The routes are reloaded when their file changes. --verbose logs why each request was refused.
The OTEL_ variables turn on tracing; see docs/tracing.md.`,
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
	o.tls.Add(cmd)
	cmd.Flags().BoolVar(&o.reportOnly, "report-only", false, "let every request through, and log those that would be refused")
	cmd.Flags().BoolVar(&o.always403, "always-403", false, "answer 403 in place of 401 and 503")
	cmd.Flags().BoolVar(&o.passPreflights, "pass-preflights", false, "let the CORS preflights of listed routes through to the service")
	return cmd
}

func (o *options) validate(cmd *cobra.Command) error {
	if err := app.RefuseEmpty(cmd, "routes", "envoy-grpc-listen", "envoy-http-listen"); err != nil {
		return err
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
	cfg, err := a.ServiceConfig(ctx)
	if err != nil {
		return err
	}
	g := &gateway.Gateway{
		Log: cfg.Logger, ReportOnly: o.reportOnly, Always403: o.always403,
		PassPreflights: o.passPreflights, EnvoyPathPrefix: o.envoyPathPrefix,
	}
	if o.routes != "" {
		setup := routes.Setup{
			Names: names.RulesOf(cfg.NameRules, !cfg.KeycloakDecides()), DropsAttributes: a.DropsAttributes(),
			LacksSecret: cfg.KeycloakDecides() && cfg.ServiceClientSecret == "" && cfg.ServiceClientSecretFile == "",
		}
		if g.Routes, err = gateway.LoadRoutes(o.routes, setup); err != nil {
			return fmt.Errorf("--routes: %w", err)
		}
	}
	if g.TLS, err = o.tls.Load(cfg.Logger); err != nil {
		return err
	}
	defer limitMemory(cfg, g.Routes)()
	listeners, err := o.open(ctx)
	if err != nil {
		return err
	}
	defer listeners.Close()
	traces := tracing.Start(ctx, a, cfg.Logger, cfg.ServiceName)
	defer traces.Close(ctx)
	cfg.Tracer, g.ContinueTrace = traces.Checks, traces.Continue
	service, err := app.NewService(cfg)
	if err != nil {
		return err
	}
	defer service.Close(ctx)
	if g.Authorizer, g.Metrics = service.Authorizer, service.MetricsPage; g.Routes != nil {
		service.Metrics.WatchReloads("routes", g.Routes.FailedReloads)
	}
	if g.TLS != nil {
		service.Metrics.WatchReloads("certificate", g.TLS.FailedReloads)
	}
	announce(g, listeners)
	return g.Serve(ctx, listeners, cmp.Or(cfg.Timeout, settings.DefaultTimeout))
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
