// Package relaycmd is "rbacctl relay".
package relaycmd

import (
	"cmp"
	"context"
	"net"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/tracing"
)

const (
	defaultAddress = "127.0.0.1:9182"
	answerTime     = 5 * time.Second
)

// New returns the command.
func New(a *app.App) *cobra.Command {
	var keyFile, listen string
	var tls app.TLSFlags
	cmd := &cobra.Command{
		Use:   "relay",
		Short: "Follow Keycloak once, for a whole fleet",
		Long: `Poll Keycloak's events and rules, and publish them, signed, to the Valkey or Redis at RBAC_SYNC_URL.
Replicas that have that setting read the stream in place of polling, and need no Keycloak secret.

The relay logs in with RBAC_SERVICE_CLIENT_SECRET. With RBAC_SYNC=events it leaves the rules out.
Two relays may run at once. --listen serves /healthz, /status and /metrics.
An address without a host means loopback.
The OTEL_ variables turn on tracing; see docs/tracing.md.`,
		Example: `  rbacctl relay keygen relay.pem
  rbacctl relay --signing-key-file relay.pem --sync-url valkey://127.0.0.1:6379`,
		Args: app.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := a.ServiceConfig(cmd.Context())
			if err != nil {
				return err
			}
			if !cmd.Flags().Changed("signing-key-file") {
				keyFile = settings.NewReader(a.Getenv).Text(settings.SyncSigningKeyFile)
			}
			r, err := Open(cfg, keyFile)
			if err != nil {
				return err
			}
			certificate, err := tls.Load(cfg.Logger)
			if err != nil {
				return err
			}
			listener, err := serving.Listen(cmd.Context(), "--listen", cmp.Or(listen, defaultAddress))
			if err != nil {
				return err
			}
			traces := tracing.Start(cmd.Context(), a, cfg.Logger, cfg.ServiceName)
			defer traces.Close(cmd.Context())
			r.poller.Trace = traces.Work
			return r.serve(cmd.Context(), listener, certificate)
		},
	}
	app.OnceFlag(cmd, &keyFile, "signing-key-file", "sign with the Ed25519 key in this `file` (default $"+settings.SyncSigningKeyFile+")")
	app.OnceFlag(cmd, &listen, "listen", "listen on this `address` (default "+defaultAddress+")")
	tls.Add(cmd)
	cmd.AddCommand(newKeygen(a))
	return cmd
}

// serve runs the relay until ctx ends or the listener fails.
func (r *Relay) serve(ctx context.Context, listener net.Listener, certificate *serving.Certificate) error {
	s := r.Status()
	r.log.Info("relaying", "listen", listener.Addr(), "stream", s.Stream, "public_key", s.PublicKey)
	defer r.log.Info("stopped")

	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	running.Go(func() { r.Run(ctx) })
	running.Go(func() { certificate.Follow(ctx) })

	shell := serving.Shell{Log: r.log, Patience: answerTime}
	return shell.RunHTTP(ctx, shell.NewHTTP(r.handler(certificate)), certificate.Secure(listener, serving.HTTP))
}
