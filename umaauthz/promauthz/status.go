package promauthz

import (
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/umaauthz/rbac/umaauthz"
)

// Watch adds metrics for the state of the Authorizer's backend, audit queue, signing keys, fallback file
// and feed of Keycloak's changes. They are read at each scrape. Call Watch before the first check. A
// later call replaces the Authorizer.
func (m *Metrics) Watch(a *umaauthz.Authorizer) {
	if name := a.Status().Backend.Name; name != "" {
		m.status.backend.Store(&name)
	}
	m.status.authorizer.Store(a)
	m.WatchReloads("fallback", func() uint64 { return a.Status().Fallback.FailedReloads })
}

// WatchReloads adds a file that the service reloads itself to rbac_reload_failures_total. file is the
// label, such as "routes". At each scrape, failures is called and must return how many reloads have
// failed so far.
func (m *Metrics) WatchReloads(file string, failures func() uint64) {
	m.status.mu.Lock()
	defer m.status.mu.Unlock()
	m.status.files[strings.ToValidUTF8(file, "\uFFFD")] = failures
}

type statusCollector struct {
	outage, queued, written, dropped, refused, keys, keyAge, reloads *prometheus.Desc
	breaker, shadow, lost, noRoom                                    *prometheus.Desc
	spooled, replayed, damaged, spoolErrors, spoolBytes              *prometheus.Desc
	feed                                                             syncMetrics
	engines                                                          engineMetrics
	all                                                              *catalog

	authorizer atomic.Pointer[umaauthz.Authorizer]
	backend    atomic.Pointer[string]

	mu    sync.Mutex
	files map[string]func() uint64
}

// A catalog remembers the descriptions that it has made, so that Describe cannot miss one.
type catalog []*prometheus.Desc

func (c *catalog) desc(name, help string, labels ...string) *prometheus.Desc {
	made := prometheus.NewDesc(name, help, labels, nil)
	*c = append(*c, made)
	return made
}

func newStatusCollector() *statusCollector {
	all := &catalog{}
	desc := all.desc
	return &statusCollector{
		outage:  desc("rbac_pdp_outage", "1 if the latest request to the backend met an outage."),
		breaker: desc("rbac_pdp_breaker_open", "1 while a probe has found the backend down, and checks do not wait for it."),
		shadow:  desc("rbac_shadow_comparisons_total", "Answers that were to be compared with the shadow engine's.", "result"),
		queued:  desc("rbac_audit_queue_depth", "Audit events that are waiting or being written."),
		written: desc("rbac_audit_written_total", "Audit events that were stored."),
		dropped: desc("rbac_audit_dropped_total", "Audit events lost before a destination took them, as to a full queue."),
		lost:    desc("rbac_audit_dropped_by_class_total", "The events of rbac_audit_dropped_total, by why they were the ones to go.", "class"),
		noRoom:  desc("rbac_audit_required_denials_total", "Checks that RBAC_AUDIT_REQUIRED denied, because their event had no room."),
		refused: desc("rbac_audit_refused_total", "Audit events that a destination refused for good."),
		keys:    desc("rbac_signing_keys", "The realm's signing keys at hand. Absent when nothing needs them."),
		keyAge:  desc("rbac_signing_keys_age_seconds", "Time since Keycloak last gave the signing keys."),
		reloads: desc("rbac_reload_failures_total", "Times that a watched file could not be loaded.", "file"),
		files:   map[string]func() uint64{},

		spooled:     desc("rbac_audit_spooled_total", "Audit events that this process put on disk."),
		replayed:    desc("rbac_audit_replayed_total", "Audit events that this process took from disk to their destination."),
		damaged:     desc("rbac_audit_spool_damaged_total", "Torn or corrupt spool records that were skipped."),
		spoolErrors: desc("rbac_audit_spool_errors_total", "Failed writes to the spool, and spool files that had to be left in place."),
		spoolBytes:  desc("rbac_audit_spool_bytes", "How much of the spool's size limit is in use."),

		feed: newSyncMetrics(all), engines: newEngineMetrics(all), all: all,
	}
}

func (c *statusCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range *c.all {
		out <- desc
	}
}

func (c *statusCollector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	files := maps.Clone(c.files)
	c.mu.Unlock()
	for file, failures := range files {
		out <- prometheus.MustNewConstMetric(c.reloads, prometheus.CounterValue, float64(failures()), file)
	}
	if a := c.authorizer.Load(); a != nil {
		c.collectStatus(out, a.Status())
	}
}

func (c *statusCollector) collectStatus(out collection, status umaauthz.Status) {
	out.gauge(c.outage, oneIf(status.Backend.Outage))
	out.gauge(c.breaker, oneIf(status.Backend.BreakerOpen))
	c.engines.collect(out, status.Engines)
	if shadow := status.Shadow; shadow != nil {
		out.counter(c.shadow, shadow.Agreed, "agreed")
		out.counter(c.shadow, shadow.Disagreed, "disagreed")
		out.counter(c.shadow, shadow.Failed, "failed")
		out.counter(c.shadow, shadow.Dropped, "dropped")
	}
	out.gauge(c.queued, float64(status.Audit.Queued))
	out.counter(c.written, status.Audit.Written)
	out.counter(c.dropped, status.Audit.Dropped)
	out.counter(c.lost, status.Audit.DroppedAnonymous, "anonymous")
	out.counter(c.lost, status.Audit.DroppedOverShare, "over_share")
	out.counter(c.lost, status.Audit.Dropped-status.Audit.DroppedAnonymous-status.Audit.DroppedOverShare, "other")
	out.counter(c.noRoom, status.Audit.NoRoom)
	out.counter(c.refused, status.Audit.Refused)
	out.counter(c.spooled, status.Audit.Spooled)
	out.counter(c.replayed, status.Audit.Replayed)
	out.counter(c.damaged, status.Audit.Damaged)
	out.counter(c.spoolErrors, status.Audit.SpoolErrors)
	out.gauge(c.spoolBytes, float64(status.Audit.SpoolBytes))
	if status.Keys.Needed {
		out.gauge(c.keys, float64(status.Keys.Count))
	}
	// An age of zero would read as fresh keys.
	if !status.Keys.Fetched.IsZero() {
		out.gauge(c.keyAge, time.Since(status.Keys.Fetched).Seconds())
	}
	if status.Sync != nil {
		c.feed.collect(out, status.Sync)
	}
}

// A collection takes the values of one scrape.
type collection chan<- prometheus.Metric

func (out collection) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (out collection) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
