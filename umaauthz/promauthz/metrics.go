// Package promauthz exports an Authorizer's decisions and state as Prometheus metrics.
//
//	metrics, err := promauthz.New(prometheus.DefaultRegisterer)
//	cfg.Observer = metrics
//	authorizer, err := umaauthz.New(cfg)
//	metrics.Watch(authorizer)
//
// The labels resource and scope hold names that callers can choose. To bound the number of series,
// only a limited number of pairs get their own, and the rest are counted under "_other".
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

// Metrics counts an Authorizer's decisions. It implements [umaauthz.Observer] and
// [umaauthz.WaiverObserver]. Make one with [New]. It is safe for concurrent use.
type Metrics struct {
	decisions, hits, misses, waivers *prometheus.CounterVec
	latency                          *prometheus.HistogramVec

	pairs  *pairTable
	status *statusCollector
}

// New creates the metrics and registers them. If it returns an error, none of them is registered.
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

// ObserveWaiver counts a request that was denied but served anyway, in report-only mode or on a
// fail-open route.
func (m *Metrics) ObserveWaiver(_ context.Context, why umaauthz.Waiver, o umaauthz.Observation) {
	m.pairs.count(umaauthz.Pair{Resource: o.Resource, Scope: o.Scope}, &outcome{
		service: o.Service, reason: o.Decision.Reason, waived: true, waiver: why,
	}, 0)
}

// An outcome holds everything that distinguishes the series of one pair. Callers control none of it.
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

// backendName returns the source label for the latency metric. A time-out has the source "local", but
// the time was spent waiting for the backend.
func (m *Metrics) backendName(source umaauthz.Source) string {
	if source != umaauthz.SourceLocal && source != umaauthz.SourceCache {
		return string(source)
	}
	if name := m.status.backend.Load(); name != nil {
		return *name
	}
	return string(umaauthz.SourceKeycloak)
}

// collectors joins several collectors into one, so that either all are registered or none is.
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
