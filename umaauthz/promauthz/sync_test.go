package promauthz_test

import (
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// follow returns the metrics of an Authorizer that lives as long as the test.
func follow(t *testing.T, cfg umaauthz.Config, mode umaauthz.SyncMode) *prometheus.Registry {
	metrics, registry := newMetrics(t)
	cfg.Sync, cfg.Logger = mode, slog.New(slog.DiscardHandler)
	a, err := umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { _ = a.Close(t.Context()) })
	metrics.Watch(a)
	return registry
}

func await(t *testing.T, registry *prometheus.Registry, text string) (page string) {
	t.Helper()
	testenv.Eventually(t, text, func() bool {
		page = scrape(t, registry)
		return strings.Contains(page, "\n"+text+"\n")
	})
	return page
}

func wantTimeSince(t *testing.T, page, metric string, start time.Time) {
	t.Helper()
	seconds, err := strconv.ParseFloat(regexp.MustCompile(`(?m)^` + metric + ` (.*)$`).FindStringSubmatch(page)[1], 64)
	if must(t, err); seconds < float64(start.Unix()) || seconds > float64(time.Now().Unix()+1) {
		t.Errorf("%s is %f, which is not between %v and now", metric, seconds, start)
	}
}

func TestTheFeedIsMetrics(t *testing.T) {
	server, start := umaauthztest.NewServer(t), time.Now()
	registry := follow(t, server.Config(), umaauthz.SyncEvents)
	wantTimeSince(t, await(t, registry, `rbac_sync_state{state="live"} 1`), "rbac_sync_events_timestamp_seconds", start)
	scrape(t, registry, "rbac_sync_changes 0", `rbac_sync_state{state="off"} 0`, "!rbac_sync_local", "!rbac_sync_rules")
	server.Logout(server.Token(umaauthztest.User{Name: "alice"}))
	await(t, registry, "rbac_sync_changes 1")

	cfg := server.Config()
	cfg.ServiceClientSecret = "wrong"
	refused := follow(t, cfg, umaauthz.SyncLocal)
	await(t, refused, `rbac_sync_state{state="forbidden"} 1`)
	scrape(t, refused, "rbac_sync_events_timestamp_seconds 0", "rbac_sync_rules_timestamp_seconds 0", "rbac_sync_local_on 0",
		"rbac_sync_local_samples_total 0", "rbac_sync_local_differences_total 0")

	server.Down()
	await(t, registry, `rbac_sync_state{state="down"} 1`)
	scrape(t, registry, `rbac_sync_state{state="live"} 0`)
}

func TestLocalDecisionsAreMetricsOnKeycloak(t *testing.T) {
	realm, start := testenv.Keycloak(t).Personas(t), time.Now()
	registry := follow(t, umaauthz.Config{
		KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID, ServiceClientSecret: "caipe-platform-dev-secret",
	}, umaauthz.SyncLocal)
	wantTimeSince(t, await(t, registry, "rbac_sync_local_on 1"), "rbac_sync_rules_timestamp_seconds", start)
}
