package app

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/promauthz"
)

const flushTimeout = 10 * time.Second

// ServerLog returns the logger of a command that runs for long. Unlike Log, it dates its lines, and
// logs the ordinary events too.
func (a *App) ServerLog(ctx context.Context) *slog.Logger {
	level := slog.LevelInfo
	if a.Log.Enabled(ctx, slog.LevelDebug) {
		level = slog.LevelDebug
	}
	return slog.New(slog.NewTextHandler(a.Stderr, &slog.HandlerOptions{Level: level}))
}

// NewRegistry returns a server's registry of metrics, which starts with those of the process.
func NewRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}

// ServiceConfig returns the library's settings without the defaults that suit only a short command.
func (a *App) ServiceConfig(ctx context.Context) (umaauthz.Config, error) {
	cfg, err := a.config(a.Getenv)
	if strings.TrimSpace(a.Getenv(settings.StateDir)) == "" {
		cfg.StateDir = "" // The file system may be read-only.
	}
	cfg.Logger = a.ServerLog(ctx)
	cfg.AuditWriter = a.Stdout
	return cfg, err
}

// A Service is the Authorizer of a server, with its metrics.
type Service struct {
	Authorizer  *umaauthz.Authorizer
	Metrics     *promauthz.Metrics
	MetricsPage http.Handler

	log *slog.Logger
}

// NewService takes what ServiceConfig returned.
func NewService(cfg umaauthz.Config) (s *Service, err error) {
	registry := NewRegistry()
	s = &Service{MetricsPage: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), log: cfg.Logger}
	if s.Metrics, err = promauthz.New(registry); err != nil {
		return nil, err
	}
	cfg.Observer = s.Metrics
	if s.Authorizer, err = umaauthz.New(cfg); err != nil {
		return nil, err
	}
	s.Metrics.Watch(s.Authorizer)
	return s, nil
}

// Close writes the remaining audit events. It waits longer than App.Close, because a server's queue
// may be long and no person is waiting for it.
func (s *Service) Close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	if err := s.Authorizer.Close(ctx); err != nil {
		s.log.Warn("the audit trail is incomplete; check MONGODB_URI and AUDIT_FILE", "error", err)
	}
	s.log.Info("stopped")
}
