package bench

import (
	"context"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	streamReaders    = 200
	logoutsPerSecond = 5
	logouts          = logoutsPerSecond * int(countFor/time.Second)
)

// BenchmarkFeedCost measures what following Keycloak costs with no checks at all: for a replica that
// polls, and for a relay and a Valkey that serve a fleet.
func BenchmarkFeedCost(b *testing.B) {
	crowd := testenv.Keycloak(b).Crowd(b, logouts)
	events := newFleet(b, 1, polling(crowd.URL, crowd.Name), umaauthz.SyncEvents)
	local := newFleet(b, 1, polling(crowd.URL, crowd.Name), umaauthz.SyncLocal)
	r := newRelay(b, crowd.URL, crowd.Name, umaauthz.SyncLocal)
	faults := r.addReaders(b)
	totals := func() map[string]float64 {
		info := r.valkeyInfo(b)
		return map[string]float64{
			"events-requests/s": float64(events.sent.requests.Load()),
			"local-requests/s":  float64(local.sent.requests.Load()),
			"relay-requests/s":  float64(r.sent.requests.Load()),
			"relay-%-core":      100 * number(b, r.metrics(b), "process_cpu_seconds_total"),
			"valkey-%-core":     100 * (number(b, info, "used_cpu_sys") + number(b, info, "used_cpu_user")),
			"valkey-MB/s":       number(b, info, "total_net_output_bytes") / 1e6,
		}
	}
	before, start, earlierFaults := totals(), time.Now(), faults.Load()
	for n := range logouts {
		crowd.Access(b, testenv.LoggedOut).Revoke()
		time.Sleep(time.Until(start.Add(time.Duration(n+1) * time.Second / logoutsPerSecond)))
	}
	for unit, total := range totals() {
		b.ReportMetric((total-before[unit])/time.Since(start).Seconds(), unit)
	}
	b.ReportMetric(float64(logouts)/time.Since(start).Seconds(), "logouts/s")
	b.ReportMetric(number(b, r.metrics(b), "process_resident_memory_bytes")/1e6, "relay-MB")
	b.ReportMetric(number(b, r.valkeyInfo(b), "used_memory_rss")/1e6, "valkey-MB")
	b.ReportMetric(float64(faults.Load()-earlierFaults), "faults")
}

// addReaders connects the part of a replica that reads the stream, many times. It returns when all have
// the rules, with a count of the faults that they report.
func (r *relay) addReaders(b *testing.B) (faults *atomic.Int64) {
	ctx, stop := context.WithCancel(b.Context())
	var reading sync.WaitGroup
	b.Cleanup(func() { stop(); reading.Wait() })
	var ready atomic.Int64
	faults = new(atomic.Int64)
	for range streamReaders {
		source, err := feed.OpenStream(feed.StreamOptions{
			URL: r.replica.SyncURL, Realm: r.replica.Realm, ResourceServer: r.replica.ResourceServerID, PublicKeys: r.replica.SyncPublicKeys,
		})
		must(b, err)
		hasRules := sync.OnceFunc(func() { ready.Add(1) })
		reading.Go(func() {
			source.Run(ctx, func(u feed.Update) {
				if u.Fault != nil {
					faults.Add(1)
				} else if u.Rules != nil {
					hasRules()
				}
			})
		})
	}
	await(b, "every reader has the rules", func() bool { return ready.Load() == streamReaders })
	return faults
}

func (r *relay) metrics(b *testing.B) string {
	reply, err := http.Get(r.URL + "/metrics")
	must(b, err)
	defer reply.Body.Close()
	page, err := io.ReadAll(reply.Body)
	must(b, err)
	return string(page)
}

func (r *relay) valkeyInfo(b *testing.B) string {
	client, err := valkey.NewClient(valkey.MustParseURL(r.valkey.URL))
	must(b, err)
	defer client.Close()
	info, err := client.Do(b.Context(), client.B().Info().Build()).ToString()
	must(b, err)
	return info
}

// number reads a value from Prometheus's format or from Valkey's.
func number(b *testing.B, page, name string) float64 {
	found := regexp.MustCompile(`\n` + name + `[ :](\S+)`).FindStringSubmatch(page)
	if found == nil {
		b.Fatal("no figure named " + name)
	}
	value, err := strconv.ParseFloat(found[1], 64)
	must(b, err)
	return value
}
