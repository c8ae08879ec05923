package mongoaudit

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// behindProxy returns a sink for a new database, with a spool unless spoolBytes is 0.
func behindProxy(t testing.TB, mode testenv.Mode, spoolBytes int64) (audit.Sink, *testenv.MongoDB, *testenv.Proxy) {
	t.Helper()
	db := testenv.Mongo(t)
	proxy := testenv.NewProxy(t, db.URI)
	proxy.Set(t, mode)
	sink, _ := newSink(t, proxy.URL, db.Database)
	if spoolBytes == 0 {
		return sink, db, proxy
	}
	return audit.WithSpool(sink, audit.SpoolOptions{Dir: t.TempDir(), MaxBytes: spoolBytes}), db, proxy
}

func TestAdminsDecisionsOutliveAFlood(t *testing.T) {
	const capacity, flood = 1000, 6000
	for _, flooder := range []string{"anonymous", "bot"} {
		for _, spoolBytes := range []int64{0, 256 << 10} {
			t.Run(fmt.Sprintf("%s, spool of %d", flooder, spoolBytes), func(t *testing.T) {
				t.Parallel()
				sink, db, proxy := behindProxy(t, testenv.Refuse, spoolBytes)
				q := audit.NewQueue(audit.Options{Capacity: capacity, Logger: slog.New(slog.DiscardHandler)}, sink)
				decide := func(user string, n int) {
					for i := range n {
						e := event(i)
						e.UserID, e.Allowed = user, user != "anonymous"
						q.Add(e)
					}
				}
				await(t, "a full queue and spool", func() bool {
					decide(flooder, 100)
					s := q.Stats()
					return s.Dropped > 0 && (spoolBytes == 0 || s.SpoolErrors > 0)
				})
				decide("admin", 50)
				decide(flooder, flood)
				proxy.Set(t, testenv.Pass)
				await(t, "the queue to empty", func() bool { s := q.Stats(); return s.Queued == 0 && s.SpoolBytes == 0 })
				must(t, q.Close(context.Background()))

				collection, s := db.Connect(t).Collection(trail), q.Stats()
				if n, err := collection.CountDocuments(t.Context(), bson.M{"userId": "admin"}); n != 50 {
					t.Errorf("%d of the admin's 50 decisions are stored: %v", n, err)
				}
				if lost := map[string]uint64{"anonymous": s.DroppedAnonymous, "bot": s.DroppedOverShare}[flooder]; lost != s.Dropped {
					t.Errorf("stats are %+v", s)
				}
			})
		}
	}
}

// BenchmarkDistant offers 20,000 events a second, from a cold start, to a MongoDB whose replies take
// 500 ms. It lasts long enough to overflow a queue that does not keep up.
func BenchmarkDistant(b *testing.B) {
	const rate, events = 20_000, 300_000
	for name, spoolBytes := range map[string]int64{"Memory": 0, "Spool": 256 << 20} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				sink, db, _ := behindProxy(b, testenv.Distant, spoolBytes)
				q, start, most := newQueue(sink), time.Now(), 0
				for i := range events {
					if q.Add(event(i)); i%100 == 0 {
						time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / rate)))
						most = max(most, q.Stats().Queued)
					}
				}
				offered := time.Since(start)
				for s := q.Stats(); s.Written+s.Dropped < events && time.Since(start) < 2*time.Minute; s = q.Stats() {
					time.Sleep(10 * time.Millisecond)
				}
				b.ReportMetric((time.Since(start) - offered).Seconds(), "s-behind")
				must(b, q.Close(b.Context()))
				s := q.Stats()
				wantCount(b, db.Connect(b).Collection(trail), events-int64(s.Dropped))
				b.ReportMetric(events/offered.Seconds(), "events/s")
				b.ReportMetric(float64(s.Dropped), "dropped")
				b.ReportMetric(float64(s.Spooled), "spooled")
				b.ReportMetric(float64(most), "most-queued")
			}
		})
	}
}

type stuckWriter struct{ ctx context.Context }

func (w stuckWriter) Write([]byte) (int, error) { <-w.ctx.Done(); return 0, io.ErrClosedPipe }

// BenchmarkFullQueue reports the most live heap of a queue that overflows while its writes wait
// for a distant MongoDB. Every event has a subject of its own.
func BenchmarkFullQueue(b *testing.B) {
	for name, tc := range map[string]struct {
		text, events int
		spoolBytes   int64
		stuckOutput  bool
	}{
		"Usual":       {36, 400_000, 0, false},
		"Longest":     {1024, 30_000, 0, false},
		"SpoolAndLog": {1024, 30_000, 1 << 20, true},
	} {
		b.Run(name, func(b *testing.B) {
			heap := func() float64 {
				var m runtime.MemStats
				runtime.GC()
				runtime.GC() // for what was allocated during the first
				runtime.ReadMemStats(&m)
				return float64(m.HeapAlloc) / (1 << 20)
			}
			for b.Loop() {
				db := testenv.Mongo(b)
				proxy := testenv.NewProxy(b, db.URI)
				proxy.Set(b, testenv.Distant)
				ctx, cancel := context.WithCancel(b.Context())
				mongo, _ := newSink(b, proxy.URL+"/?minPoolSize=16", db.Database)
				must(b, mongo.Write(ctx, []audit.Event{event(0)})) // opens the connections
				sinks := []audit.Sink{mongo}
				if tc.spoolBytes > 0 {
					sinks[0] = audit.WithSpool(mongo, audit.SpoolOptions{Dir: b.TempDir(), MaxBytes: tc.spoolBytes})
				}
				if tc.stuckOutput {
					sinks = append(sinks, audit.NewWriterSink(stuckWriter{ctx}, ""))
				}
				heap()
				before, most, q := heap(), 0.0, newQueue(sinks...)
				for i := range tc.events {
					e, text := event(i), fmt.Sprintf("%08d", i)+strings.Repeat("x", tc.text-8)
					e.UserID, e.UserEmail, e.Route, e.RequestID = text, text, text, text
					if q.Add(e); i%(tc.events/20) == 0 {
						most = max(most, heap())
					}
				}
				b.ReportMetric(max(most, heap())-before, "MiB")
				if q.Stats().Dropped == 0 {
					b.Error("the queue did not overflow")
				}
				cancel()
				_ = q.Close(ctx) // The events are lost.
			}
		})
	}
}
