package promauthz

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/umaauthz/rbac/umaauthz"
)

// engineMetrics tell several engines apart. With one engine they have no series.
type engineMetrics struct{ outage, breaker, requests, failures, seconds *prometheus.Desc }

func newEngineMetrics(all *catalog) engineMetrics {
	return engineMetrics{
		outage:   all.desc("rbac_engine_outage", "1 if the latest request to this engine met an outage.", "engine"),
		breaker:  all.desc("rbac_engine_breaker_open", "1 while a probe has found this engine down.", "engine"),
		requests: all.desc("rbac_engine_requests_total", "Checks and batches that were put to this engine.", "engine"),
		failures: all.desc("rbac_engine_failures_total", "Those in which the engine left some pair without an answer.", "engine"),
		seconds:  all.desc("rbac_engine_request_seconds_total", "The time that the engine took for its requests.", "engine"),
	}
}

func (m engineMetrics) collect(out collection, engines []umaauthz.EngineStatus) {
	for _, e := range engines {
		out.gauge(m.outage, oneIf(e.Outage), e.Name)
		out.gauge(m.breaker, oneIf(e.BreakerOpen), e.Name)
		out.counter(m.requests, e.Requests, e.Name)
		out.counter(m.failures, e.Failures, e.Name)
		out <- prometheus.MustNewConstMetric(m.seconds, prometheus.CounterValue, e.Seconds, e.Name)
	}
}
