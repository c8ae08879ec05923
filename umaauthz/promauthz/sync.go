package promauthz

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/umaauthz"
)

// syncMetrics describe the feed of Keycloak's changes. They are named like those of "rbacctl relay".
type syncMetrics struct {
	state, through, changes                  *prometheus.Desc
	localOn, rulesRead, samples, differences *prometheus.Desc
}

func newSyncMetrics(all *catalog) syncMetrics {
	return syncMetrics{
		state:       all.desc("rbac_sync_state", "1 for the state that the feed of Keycloak's changes is in.", "state"),
		through:     all.desc("rbac_sync_events_timestamp_seconds", "Up to when Keycloak's events were read."),
		changes:     all.desc("rbac_sync_changes", "How many revocations and doubts are remembered."),
		localOn:     all.desc("rbac_sync_local_on", "1 while the copy of the rules may decide in process."),
		rulesRead:   all.desc("rbac_sync_rules_timestamp_seconds", "When the rules were last read."),
		samples:     all.desc("rbac_sync_local_samples_total", "Local decisions that were put to Keycloak too."),
		differences: all.desc("rbac_sync_local_differences_total", "Local decisions that Keycloak answered otherwise."),
	}
}

func (m *syncMetrics) collect(out collection, status *umaauthz.SyncStatus) {
	// Every state has a series at all times, so that an alert can ask for a 0.
	for _, state := range feed.States {
		out.gauge(m.state, oneIf(status.State == string(state)), string(state))
	}
	out.gauge(m.through, unixSeconds(status.Through))
	out.gauge(m.changes, float64(status.Changes))
	if local := status.Local; local != nil {
		out.gauge(m.localOn, oneIf(local.On))
		out.gauge(m.rulesRead, unixSeconds(local.RulesRead))
		out.counter(m.samples, local.Samples)
		out.counter(m.differences, local.Differences)
	}
}

// unixSeconds returns 0 for never.
func unixSeconds(t time.Time) float64 { return float64(max(0, t.UnixMilli())) / 1000 }
