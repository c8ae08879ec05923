package relaycmd

import (
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/feed"
)

func (r *Relay) handler(certificate *serving.Certificate) http.Handler {
	registry := r.Metrics()
	if certificate != nil { // The relay makes no checks, so it has no promauthz.Metrics to count this.
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "rbac_reload_failures_total", Help: "Times that a watched file could not be loaded.",
			ConstLabels: prometheus.Labels{"file": "certificate"},
		}, func() float64 { return float64(certificate.FailedReloads()) }))
	}
	mux := http.NewServeMux()
	// A restart would cure no outage of Keycloak or Valkey, so health does not depend on them.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) { serving.WriteJSON(w, http.StatusOK, r.Status()) })
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	return mux
}

// Metrics returns a new registry of what /metrics serves without TLS.
func (r *Relay) Metrics() *prometheus.Registry {
	registry := app.NewRegistry()
	gauge := func(name, help string, labels prometheus.Labels, value func() float64) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, value))
	}
	counter := func(name, help string, value func() uint64) {
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) }))
	}
	for _, state := range feed.States {
		gauge("rbac_relay_state", "1 for the state that the relay is in.", prometheus.Labels{"state": string(state)}, func() float64 {
			if r.Status().State == state {
				return 1
			}
			return 0
		})
	}
	gauge("rbac_relay_events_timestamp_seconds", "Up to when Keycloak's events were read.", nil, func() float64 { return seconds(r.Status().Through) })
	gauge("rbac_relay_rules_timestamp_seconds", "When the rules were last read.", nil, func() float64 { return seconds(r.Status().RulesRead) })
	gauge("rbac_relay_changes", "How many revocations and doubts are remembered.", nil, func() float64 { return float64(r.Status().Changes) })
	counter("rbac_relay_messages_total", "Entries added to the stream.", func() uint64 { return r.Status().Messages })
	counter("rbac_relay_checkpoints_total", "Checkpoints written.", func() uint64 { return r.Status().Checkpoints })
	counter("rbac_relay_failures_total", "Failures to reach Valkey, or to write to it.", func() uint64 { return r.Status().Failures })
	return registry
}

// seconds returns a Unix time, or 0 for never.
func seconds(t time.Time) float64 { return float64(max(0, t.UnixMilli())) / 1000 }
