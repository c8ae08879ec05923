package prometheus_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.yaml.in/yaml/v4"

	"github.com/umaauthz/rbac/internal/cli/relaycmd"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/feed/stream"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/promauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// exported returns the labels of each series on a real page, with those that Prometheus adds.
func exported(t *testing.T) map[string][]string {
	registry := prometheus.NewRegistry()
	metrics, err := promauthz.New(registry)
	must(t, err)
	cfg := umaauthztest.NewServer(t).Config()
	cfg.Observer, cfg.BootstrapAdminEmails = metrics, []string{"root@example.com"}
	cfg.Sync = umaauthz.SyncLocal
	authz, err := umaauthz.New(cfg)
	must(t, err)
	defer authz.Close(t.Context())
	metrics.Watch(authz)
	authz.Require(t.Context(), "junk", "rag", "query")
	for deadline := time.Now().Add(time.Minute); authz.Status().Keys.Count == 0 && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}

	families, err := registry.Gather()
	must(t, err)
	ofRelay, err := idleRelay(t, cfg).Metrics().Gather()
	must(t, err)
	series := map[string][]string{}
	for _, family := range append(families, ofRelay...) {
		name, labels := family.GetName(), []string{"job", "instance"}
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		if family.GetMetric()[0].GetHistogram() != nil {
			name, labels = name+"_bucket", append(labels, "le")
		}
		series[name] = labels
	}
	return series
}

// idleRelay returns a relay that is never run, and so connects to nothing.
func idleRelay(t *testing.T, cfg umaauthz.Config) *relaycmd.Relay {
	_, key, err := stream.NewKey()
	must(t, err)
	keyFile := filepath.Join(t.TempDir(), "relay.pem")
	must(t, os.WriteFile(keyFile, key, 0o600))
	cfg.SyncURL = "valkey://valkey.invalid"
	relay, err := relaycmd.Open(cfg, keyFile)
	must(t, err)
	return relay
}

// words returns the words in the first group of each match.
func words(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, regexp.MustCompile(`\w+`).FindAllString(match[1], -1)...)
	}
	return found
}

func TestAlertsUseOnlyWhatIsExported(t *testing.T) {
	text, err := os.ReadFile("alerts.yaml")
	must(t, err)
	var file struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				Annotations struct{ Summary string }
			}
		}
	}
	must(t, yaml.Unmarshal(text, &file))
	series := exported(t)
	reasons := []umaauthz.Reason{umaauthz.ReasonPDPUnavailable, umaauthz.ReasonRoleFallback, umaauthz.ReasonBootstrapAdmin}

	for _, rule := range file.Groups[0].Rules {
		metrics := words(`(\w+_\w+)`, regexp.MustCompile(`"[^"]*"|histogram_quantile`).ReplaceAllString(rule.Expr, ""))
		if len(metrics) == 0 {
			t.Errorf("%s names no metric", rule.Alert)
		}
		kept, shown := words(`by \((.*?)\)`, rule.Expr), words(`\$labels\.(\w+)`, rule.Annotations.Summary)
		for _, metric := range metrics {
			for _, label := range slices.Concat([]string{"job"}, kept, shown, words(`(\w+)[=!]~?=?"`, rule.Expr)) {
				if !slices.Contains(series[metric], label) {
					t.Errorf("%s: there is no %s with the label %s", rule.Alert, metric, label)
				}
			}
		}
		for _, label := range shown {
			if strings.Contains(rule.Expr, "sum") && !slices.Contains(kept, label) {
				t.Errorf("%s shows %s, which its sum drops", rule.Alert, label)
			}
		}
		for _, value := range words(`"(.*?)"`, rule.Expr) {
			if !slices.Contains(reasons, umaauthz.Reason(value)) && !slices.Contains(feed.States, feed.State(value)) {
				t.Errorf("%s: %s is not among %v or %v", rule.Alert, value, reasons, feed.States)
			}
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
