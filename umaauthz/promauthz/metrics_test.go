package promauthz_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/common/expfmt"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/promauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newMetrics(t testing.TB) (*promauthz.Metrics, *prometheus.Registry) {
	registry := prometheus.NewPedanticRegistry()
	metrics, err := promauthz.New(registry)
	must(t, err)
	return metrics, registry
}

// scrape fails unless the page holds each text, or lacks it where it starts with "!".
func scrape(t *testing.T, registry *prometheus.Registry, texts ...string) string {
	t.Helper()
	families, err := registry.Gather()
	must(t, err)
	var page strings.Builder
	for _, family := range families {
		_, err := expfmt.MetricFamilyToText(&page, family)
		must(t, err)
	}
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(page.String(), bare) == absent {
			t.Errorf("want %s in\n%.6000s", text, &page)
		}
	}
	return page.String()
}

func TestAServicesMetrics(t *testing.T) {
	server, ctx := umaauthztest.NewServer(t), t.Context()
	server.Grant("alice", "rag#query")
	metrics, registry := newMetrics(t)
	cfg := server.Config()
	cfg.Observer, cfg.ServiceName, cfg.Logger = metrics, "api", slog.New(slog.DiscardHandler)
	cfg.AuditStdout, cfg.AuditWriter = true, io.Discard
	cfg.FallbackConfigPath = filepath.Join(t.TempDir(), "extras.json")
	must(t, os.WriteFile(cfg.FallbackConfigPath, []byte("{"), 0o600))
	a, err := umaauthz.New(cfg)
	must(t, err)
	metrics.Watch(a)
	metrics.WatchReloads("routes", func() uint64 { return 7 })
	scrape(t, registry, "!rbac_signing_keys", "rbac_pdp_outage 0", "rbac_pdp_breaker_open 0", "!rbac_shadow", "!rbac_sync")

	a.KeepSigningKeys()
	for deadline := time.Now().Add(time.Minute); a.Status().Keys.Count == 0 && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	token := server.Token(umaauthztest.User{Name: "alice"})
	for _, scope := range []string{"query", "query", "query", "a,b"} {
		a.Require(ctx, token, "rag", scope)
	}
	server.Down()
	req := umaauthz.Request{Token: token, Resource: "rag", Scope: "admin"}
	a.ReportWaiver(ctx, umaauthz.WaiverFailOpen, req, a.Check(ctx, req))
	must(t, a.Close(ctx))

	scrape(t, registry,
		`rbac_pdp_decisions_total{allowed="true",reason="OK",resource="rag",scope="query",service="api",source="keycloak"} 1`,
		`rbac_pdp_decisions_total{allowed="true",reason="OK",resource="rag",scope="query",service="api",source="cache"} 2`,
		`rbac_pdp_decisions_total{allowed="false",reason="DENY_RESOURCE_UNKNOWN",resource="rag",scope="_invalid",service="api",source="local"} 1`,
		`rbac_pdp_decisions_total{allowed="false",reason="DENY_PDP_UNAVAILABLE",resource="rag",scope="admin",service="api",source="local"} 1`,
		`rbac_pdp_cache_hits_total{resource="rag",scope="query",service="api"} 2`,
		`rbac_pdp_cache_misses_total{resource="rag",scope="query",service="api"} 1`,
		`!rbac_pdp_cache_misses_total{resource="rag",scope="_invalid"`,
		`rbac_pdp_request_seconds_count{resource="rag",scope="query",source="keycloak"} 1`,
		`rbac_pdp_request_seconds_count{resource="rag",scope="admin",source="keycloak"} 1`,
		`le="0.001"`, `le="5"`,
		`rbac_refusals_served_total{reason="DENY_PDP_UNAVAILABLE",resource="rag",scope="admin",service="api",waiver="fail_open"} 1`,
		"rbac_pdp_outage 1", "rbac_audit_queue_depth 0", "rbac_audit_written_total 5", "rbac_audit_dropped_total 0",
		`rbac_audit_dropped_by_class_total{class="over_share"} 0`, "rbac_audit_required_denials_total 0",
		"\nrbac_signing_keys 1", "\nrbac_signing_keys_age_seconds ",
		`rbac_reload_failures_total{file="fallback"} 1`, `rbac_reload_failures_total{file="routes"} 7`)
	problems, err := testutil.GatherAndLint(registry)
	if err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v, %v", problems, err)
	}
}

type denyAll struct{}

func (denyAll) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{}, nil
}

func TestTheBreakerAndTheShadowAreMetrics(t *testing.T) {
	server := umaauthztest.NewServer(t)
	server.Grant("alice", "rag#query")
	metrics, registry := newMetrics(t)
	cfg := server.Config()
	cfg.Shadow, cfg.UnsafeTrustTokens, cfg.Logger = denyAll{}, true, slog.New(slog.DiscardHandler)
	a, err := umaauthz.New(cfg)
	must(t, err)
	metrics.Watch(a)
	token := server.Token(umaauthztest.User{Name: "alice"})
	a.Require(t.Context(), token, "rag", "query")
	server.Down()
	for deadline := time.Now().Add(time.Minute); !a.Status().Backend.BreakerOpen && time.Now().Before(deadline); {
		a.Require(t.Context(), token, "rag", "admin")
	}
	must(t, a.Close(t.Context()))
	scrape(t, registry, "rbac_pdp_breaker_open 1", `rbac_shadow_comparisons_total{result="disagreed"} 1`, `{result="agreed"} 0`)
}

func TestEachOfSeveralEnginesHasItsOwnMetrics(t *testing.T) {
	server := umaauthztest.NewServer(t)
	metrics, registry := newMetrics(t)
	cfg := server.Config()
	cfg.Engines, cfg.UnsafeTrustTokens = []umaauthz.Engine{{Keycloak: true}, {Backend: denyAll{}}}, true
	a, err := umaauthz.New(cfg)
	must(t, err)
	metrics.Watch(a)
	server.Down()
	a.Require(t.Context(), server.Token(umaauthztest.User{Name: "alice"}), "rag", "query")
	must(t, a.Close(t.Context()))
	scrape(t, registry, "rbac_pdp_outage 1", `rbac_engine_outage{engine="keycloak"} 1`, `rbac_engine_outage{engine="custom"} 0`,
		`rbac_engine_requests_total{engine="custom"} 1`, `rbac_engine_failures_total{engine="custom"} 0`, `rbac_engine_failures_total{engine="keycloak"} 1`)
}

func TestRegistering(t *testing.T) {
	_, registry := newMetrics(t)
	for _, registerer := range []prometheus.Registerer{registry, nil} {
		if _, err := promauthz.New(registerer); err == nil {
			t.Errorf("no error on %T", registerer)
		}
	}
	registry = prometheus.NewPedanticRegistry()
	for _, realm := range []string{"a", "b"} {
		metrics, err := promauthz.New(prometheus.WrapRegistererWith(prometheus.Labels{"realm": realm}, registry))
		must(t, err)
		observe(metrics, "rag", umaauthz.ReasonOK)
	}
	scrape(t, registry, `realm="a"`, `realm="b"`)
}

func observe(metrics *promauthz.Metrics, resource string, reason umaauthz.Reason) {
	metrics.Observe(context.Background(), umaauthz.Observation{
		Resource: resource, Scope: "view", Cache: umaauthz.CacheMiss, BackendTime: time.Millisecond,
		Decision: umaauthz.Decision{Allowed: strings.HasPrefix(string(reason), "OK"), Reason: reason, Source: umaauthz.SourceKeycloak},
	})
}

func flood(metrics *promauthz.Metrics, prefix string, reason umaauthz.Reason) {
	var group sync.WaitGroup
	for worker := range 4 {
		group.Go(func() {
			for n := range 500 {
				observe(metrics, fmt.Sprint(prefix, worker, "_", n), reason)
			}
		})
	}
	group.Wait()
}

func TestAFloodCrowdsOutNoGrantedPair(t *testing.T) {
	metrics, registry := newMetrics(t)
	observe(metrics, "early", umaauthz.ReasonNoCapability)
	flood(metrics, "junk", umaauthz.ReasonBootstrapAdmin)
	flood(metrics, "agent:", umaauthz.ReasonOK)
	observe(metrics, "early", umaauthz.ReasonOK) // This frees a place.
	observe(metrics, "late", umaauthz.ReasonOK)
	observe(metrics, "late", umaauthz.ReasonNoCapability)
	observe(metrics, "freed", umaauthz.ReasonNoCapability)
	observe(metrics, "crowded", umaauthz.ReasonNoCapability)
	page := scrape(t, registry, `misses_total{resource="early",scope="view",service=""} 2`, `misses_total{resource="late",scope="view",service=""} 2`,
		`"freed"`, `!"crowded"`, `misses_total{resource="_other",scope="_other",service=""} 3002`)
	if pairs := strings.Count(page, "misses_total{"); pairs != 500+500+2+1 {
		t.Errorf("%d pairs have series", pairs)
	}
}

func TestIdlePairsMakeRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		metrics, registry := newMetrics(t)
		observe(metrics, "busy", umaauthz.ReasonNoCapability)
		flood(metrics, "junk", umaauthz.ReasonInvalidToken)
		observe(metrics, "busy", umaauthz.ReasonNoCapability)
		observe(metrics, "real", umaauthz.ReasonNoCapability)
		scrape(t, registry, `"junk`, `!"real"`)
		time.Sleep(time.Hour)
		observe(metrics, "real", umaauthz.ReasonNoCapability)
		scrape(t, registry, `!"junk`, `"real"`, `misses_total{resource="busy",scope="view",service=""} 2`)
	})
}

var hit = umaauthz.Observation{
	Resource: "admin_ui", Scope: "view", Service: "api", Cache: umaauthz.CacheHit,
	Decision: umaauthz.Decision{Allowed: true, Reason: umaauthz.ReasonOK, Source: umaauthz.SourceCache},
}

func TestAHitAllocatesNothing(t *testing.T) {
	metrics, _ := newMetrics(t)
	if n := testing.AllocsPerRun(100, func() { metrics.Observe(t.Context(), hit) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

var hashed [32]byte

// BenchmarkObserveHit has the hash of a 1 KiB token, the least that a cached check costs, as its floor.
func BenchmarkObserveHit(b *testing.B) {
	metrics, _ := newMetrics(b)
	flood(metrics, "agent:", umaauthz.ReasonOK)
	ctx, token := b.Context(), make([]byte, 1024)
	ratio.Report(b, 1000, func(n int) {
		for range n {
			hashed = sha256.Sum256(token)
		}
	}, func(n int) {
		for range n {
			metrics.Observe(ctx, hit)
		}
	})
	b.ReportMetric(testing.AllocsPerRun(100, func() { metrics.Observe(ctx, hit) }), "allocs/check")
}
