package app

import (
	"context"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
)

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
