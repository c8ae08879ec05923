// Package promauthz exports an Authorizer's decisions and state as Prometheus metrics.
//
//	metrics, err := promauthz.New(prometheus.DefaultRegisterer)
//	cfg.Observer = metrics
//	authorizer, err := umaauthz.New(cfg)
//	metrics.Watch(authorizer)
//
// Callers choose the names that become the labels resource and scope, so only a limited number of
// pairs have series of their own. The rest are counted under "_other".
package promauthz

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/umaauthz/rbac/umaauthz"
)

// Metrics is an umaauthz.Observer and WaiverObserver. Make it with New. It is safe for concurrent use.
type Metrics struct {
	decisions, hits, misses, waivers *prometheus.CounterVec
	latency                          *prometheus.HistogramVec

	pairs  *pairTable
	status *statusCollector
}

// New registers the metrics: all of them or, with an error, none.
func New(registerer prometheus.Registerer) (*Metrics, error) {
	if registerer == nil {
		return nil, errors.New("promauthz needs a registerer, such as prometheus.DefaultRegisterer")
	}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, append([]string{"resource", "scope"}, labels...))
	}
	m := &Metrics{
		decisions: counter("rbac_pdp_decisions_total", "Permission checks, by their decision.", "allowed", "reason", "source", "service"),
		hits:      counter("rbac_pdp_cache_hits_total", "Checks that the cache answered.", "service"),
		misses:    counter("rbac_pdp_cache_misses_total", "Checks that the cache could not answer.", "service"),
		waivers:   counter("rbac_refusals_served_total", "Refused requests that were served all the same.", "waiver", "reason", "service"),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "rbac_pdp_request_seconds", Help: "How long checks waited for the backend, answered or not.",
			// The buckets of CAIPE's Python helper, so that both sum into one quantile.
			Buckets: []float64{.001, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5},
		}, []string{"resource", "scope", "source"}),
		status: newStatusCollector(),
	}
	m.pairs = newPairTable(m.newSeries)
	if err := registerer.Register(collectors{m.decisions, m.hits, m.misses, m.waivers, m.latency, m.status}); err != nil {
		return nil, fmt.Errorf("cannot register the metrics (for a second Authorizer, use prometheus.WrapRegistererWith on both): %w", err)
	}
	return m, nil
}

// Observe counts a decision.
func (m *Metrics) Observe(_ context.Context, o umaauthz.Observation) {
	m.pairs.count(umaauthz.Pair{Resource: o.Resource, Scope: o.Scope}, &outcome{
		service: o.Service, allowed: o.Decision.Allowed, reason: o.Decision.Reason, source: o.Decision.Source,
		cache: o.Cache, timed: o.BackendTime > 0,
	}, o.BackendTime)
}

// ObserveWaiver counts a refused request that was served.
func (m *Metrics) ObserveWaiver(_ context.Context, why umaauthz.Waiver, o umaauthz.Observation) {
	m.pairs.count(umaauthz.Pair{Resource: o.Resource, Scope: o.Scope}, &outcome{
		service: o.Service, reason: o.Decision.Reason, waived: true, waiver: why,
	}, 0)
}

// An outcome is all that tells one pair's series apart. No caller controls any of it.
type outcome struct {
	service                string
	reason                 umaauthz.Reason
	source                 umaauthz.Source
	waiver                 umaauthz.Waiver
	cache                  umaauthz.CacheResult
	allowed, timed, waived bool
}

// A series holds the metrics that one outcome of one pair moves, so that their labels are looked up once.
type series struct {
	outcome  outcome
	counters []prometheus.Counter
	latency  prometheus.Observer // nil unless timed
	deletes  []func()
}

func (m *Metrics) newSeries(pair umaauthz.Pair, o outcome) *series {
	s := &series{outcome: o}
	labelsIn := func(vec *prometheus.MetricVec, more ...string) []string {
		labels := append([]string{pair.Resource, pair.Scope}, more...)
		for i, label := range labels {
			labels[i] = strings.ToValidUTF8(label, "\uFFFD") // The client panics on anything else.
		}
		s.deletes = append(s.deletes, func() { vec.DeleteLabelValues(labels...) })
		return labels
	}
	countIn := func(vec *prometheus.CounterVec, more ...string) {
		s.counters = append(s.counters, vec.WithLabelValues(labelsIn(vec.MetricVec, more...)...))
	}
	if o.waived {
		countIn(m.waivers, string(o.waiver), string(o.reason), o.service)
		return s
	}
	countIn(m.decisions, strconv.FormatBool(o.allowed), string(o.reason), string(o.source), o.service)
	switch o.cache {
	case umaauthz.CacheHit:
		countIn(m.hits, o.service)
	case umaauthz.CacheMiss:
		countIn(m.misses, o.service)
	}
	if o.timed {
		s.latency = m.latency.WithLabelValues(labelsIn(m.latency.MetricVec, m.backendName(o.source))...)
	}
	return s
}

// backendName is what was waited for. A time-out is a local decision, but the backend's latency.
func (m *Metrics) backendName(source umaauthz.Source) string {
	if source != umaauthz.SourceLocal && source != umaauthz.SourceCache {
		return string(source)
	}
	if name := m.status.backend.Load(); name != nil {
		return *name
	}
	return string(umaauthz.SourceKeycloak)
}

// collectors register as one.
type collectors []prometheus.Collector

func (all collectors) Describe(out chan<- *prometheus.Desc) {
	for _, c := range all {
		c.Describe(out)
	}
}

func (all collectors) Collect(out chan<- prometheus.Metric) {
	for _, c := range all {
		c.Collect(out)
	}
}
