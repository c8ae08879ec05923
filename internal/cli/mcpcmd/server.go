package mcpcmd

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/mcp"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	maxConnections = 10_000
	clientTimeout  = 30 * time.Second
	// drainTime is how long a stop waits for the calls under way. Kubernetes waits 30 seconds in all.
	drainTime = 15 * time.Second
)

// A server is the running proxy.
type server struct {
	*app.Service
	log        *slog.Logger
	rules      *serving.File[*rules.Rules]
	guard      *mcp.Guard
	tls        *serving.Certificate // nil for none
	reportOnly bool

	main, admin net.Listener // admin may be nil
}

func (s *server) listen(ctx context.Context, main, admin string) (err error) {
	if s.main, err = serving.Listen(ctx, "--listen", main); err == nil && admin != "" {
		s.admin, err = serving.Listen(ctx, "--admin-listen", admin)
	}
	return err
}

func (s *server) closeListeners() {
	for _, listener := range []net.Listener{s.main, s.admin} {
		if listener != nil {
			_ = listener.Close()
		}
	}
}

// run serves until ctx ends or a listener fails.
func (s *server) run(ctx context.Context) error {
	s.guard.SetRules(s.rules.Table())
	s.Metrics.WatchReloads("mcp_rules", s.rules.FailedReloads)
	if s.tls != nil {
		s.Metrics.WatchReloads("certificate", s.tls.FailedReloads)
	}
	s.announce()
	shell := serving.Shell{Log: s.log, Patience: drainTime}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { s.rules.Follow(ctx, s.log, s.guard.SetRules); return nil })
	group.Go(func() error { s.tls.Follow(ctx); return nil })
	group.Go(func() error {
		// The status describes the set-up, and this listener may face the internet.
		address, _ := s.main.Addr().(*net.TCPAddr)
		proxy := shell.NewHTTP(s.withOwnPages(s.guard, s.admin == nil && address != nil && address.IP.IsLoopback()))
		proxy.RegisterOnShutdown(s.guard.Drain)
		return shell.RunHTTP(ctx, proxy, s.tls.Secure(netutil.LimitListener(s.main, maxConnections), serving.HTTP))
	})
	if s.admin != nil {
		group.Go(func() error {
			return shell.RunHTTP(ctx, shell.NewHTTP(s.withOwnPages(http.NotFoundHandler(), true)), s.tls.Secure(s.admin, serving.HTTP))
		})
	}
	return group.Wait()
}

func (s *server) announce() {
	fields := []any{"listen", s.main.Addr(), "url", s.rules.Table().URL, "rules", s.rules.Table().Len()}
	if s.admin != nil {
		fields = append(fields, "admin", s.admin.Addr())
	}
	if s.log.Info("serving", fields...); s.reportOnly {
		s.log.Warn("--report-only lets every request through")
	}
}

func (s *server) withOwnPages(others http.Handler, private bool) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A request that has come through another proxy may be from anywhere.
		private := private && (s.admin != nil || r.Header.Get("X-Forwarded-For") == "" && r.Header.Get("Forwarded") == "")
		switch path := r.URL.Path; {
		case path == "/healthz":
			fmt.Fprintln(w, "ok")
		case path == "/status" && private:
			s.status(w)
		case path == "/metrics" && private:
			s.MetricsPage.ServeHTTP(w, r)
		default:
			others.ServeHTTP(w, r)
		}
	})
}

func (s *server) status(w http.ResponseWriter) {
	serving.WriteJSON(w, http.StatusOK, struct {
		umaauthz.Status
		Rules      *serving.FileStatus `json:"rules"`
		ReportOnly bool                `json:"reportOnly"`
	}{s.Authorizer.Status(), s.rules.Status(), s.reportOnly})
}
