package audit

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type sinkFunc func(context.Context, []Event) error

func (f sinkFunc) Write(ctx context.Context, batch []Event) error { return f(ctx, batch) }

func hang(ctx context.Context, _ []Event) error { <-ctx.Done(); return ctx.Err() }

type recorder struct {
	events         []Event
	writes, closes int
}

func (r *recorder) Write(_ context.Context, batch []Event) error {
	r.events, r.writes = append(r.events, batch...), r.writes+1
	return nil
}

func (r *recorder) Close(context.Context) error { r.closes++; return nil }

func newQueue(capacity int, sinks ...Sink) (*Queue, *bytes.Buffer) {
	log := new(bytes.Buffer)
	return NewQueue(Options{Capacity: capacity, Logger: slog.New(slog.NewJSONHandler(log, nil))}, sinks...), log
}

func add(q *Queue, n int) {
	for range n {
		q.Add(sample())
	}
}

func wantStats(t *testing.T, q *Queue, want Stats) {
	t.Helper()
	if got := q.Stats(); got != want {
		t.Errorf("stats are %+v, want %+v", got, want)
	}
}

func mustClose(t testing.TB, q *Queue) {
	t.Helper()
	if err := q.Close(context.Background()); err != nil {
		t.Error(err)
	}
}

func TestEveryEventReachesEverySinkOnceInOrder(t *testing.T) {
	const callers, each = 4, 5000
	var a, b recorder
	q, _ := newQueue(0, &a, &b)
	var wg sync.WaitGroup
	for c := range callers {
		wg.Go(func() {
			for i := range each {
				q.Add(Event{UserID: strconv.Itoa(c), RequestID: strconv.Itoa(i)})
			}
		})
	}
	wg.Wait()
	mustClose(t, q)
	mustClose(t, q)
	ids, next := map[ID]bool{}, map[string]int{}
	for _, e := range a.events {
		if e.RequestID != strconv.Itoa(next[e.UserID]) {
			t.Fatalf("out of order: %+v", e)
		}
		next[e.UserID]++
		ids[e.ID] = true
	}
	if len(ids) != callers*each || !slices.Equal(a.events, b.events) || a.closes != 1 {
		t.Errorf("%d ids in %d and %d events, %d closes", len(ids), len(a.events), len(b.events), a.closes)
	}
	add(q, 1)
	wantStats(t, q, Stats{Written: callers * each, Dropped: 1})
}

func TestIdleQueueWritesSoonInOneBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r recorder
		q, _ := newQueue(0, &r)
		for round := range uint64(3) {
			add(q, 5)
			time.Sleep(100 * time.Millisecond)
			wantStats(t, q, Stats{Written: 5 * (round + 1)})
		}
		add(q, 5)
		start := time.Now()
		mustClose(t, q)
		if r.writes != 4 || time.Since(start) != 0 {
			t.Errorf("%d writes, and Close took %v", r.writes, time.Since(start))
		}
	})
}

func TestOutageFillsTheQueueThenDrains(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		back := time.Now().Add(15 * time.Second)
		q, log := newQueue(10, sinkFunc(func(context.Context, []Event) error {
			if time.Now().Before(back) {
				return errors.New("down")
			}
			return nil
		}))
		for range 50 {
			add(q, 1)
			time.Sleep(100 * time.Millisecond)
		}
		wantStats(t, q, Stats{Queued: 10, Dropped: 40, DroppedOverShare: 40, LastError: "down"})
		time.Sleep(time.Minute)
		wantStats(t, q, Stats{Written: 10, Dropped: 40, DroppedOverShare: 40})
		mustClose(t, q)
		for text, want := range map[string]int{
			`"WARN","msg":"audit write failed","decision":{"_id"`: 2, `"error":"down"`: 2, "audit events dropped": 2, `"total":40`: 1,
		} {
			if got := strings.Count(log.String(), text); got != want {
				t.Errorf("%s appears %d times in\n%s", text, got, log)
			}
		}
	})
}

func TestDeadSinkCostsAnotherNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r recorder
		q, _ := newQueue(10, sinkFunc(hang), &r)
		for range 10 {
			add(q, 10)
			time.Sleep(100 * time.Millisecond)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		err := q.Close(ctx)
		if !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "10 audit event(s) lost") || time.Since(start) != time.Second {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		if s := q.Stats(); len(r.events) != 100 || r.closes != 1 || s.Dropped != 100 || s.Queued != 0 {
			t.Errorf("%d events, %d closes, %+v", len(r.events), r.closes, s)
		}
	})
}

func TestCloseOutlastsNoSink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		q, _ := newQueue(0, sinkFunc(func(context.Context, []Event) error { <-release; return nil }))
		add(q, 3)
		start := time.Now()
		if err := q.Close(context.Background()); err == nil || time.Since(start) != closeLimit+abortGrace {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		close(release)
		synctest.Wait()
		wantStats(t, q, Stats{Dropped: 3})
	})
}

func TestRefusalsAndPanics(t *testing.T) {
	for name, tc := range map[string]struct {
		sink sinkFunc
		want Stats
	}{
		"refusal": {
			func(_ context.Context, b []Event) error {
				return &RefusedError{IDs: []ID{b[1].ID}, Err: errors.New("no")}
			},
			Stats{Written: 2, Refused: 1, LastError: "1 audit event(s) refused: no"},
		},
		"panic": {
			func(context.Context, []Event) error { panic("bug") },
			Stats{Dropped: 3, LastError: "the audit sink panicked: bug"},
		},
		"error that panics": {
			func(context.Context, []Event) error { return (*RefusedError)(nil) },
			Stats{Dropped: 3, LastError: "the audit sink panicked: runtime error: invalid memory address or nil pointer dereference"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q, log := newQueue(0, tc.sink)
				add(q, 3)
				time.Sleep(time.Minute)
				mustClose(t, q)
				wantStats(t, q, tc.want)
				if !strings.Contains(log.String(), `"decision":`) {
					t.Errorf("no warning in %q", log)
				}
			})
		})
	}
}

func TestAddAllocatesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, _ := newQueue(0, sinkFunc(func(context.Context, []Event) error { return nil }))
		add(q, 900)
		time.Sleep(time.Second)
		if n := testing.AllocsPerRun(1, func() { add(q, 400) }); n != 0 {
			t.Errorf("%v allocations in 400 events", n)
		}
		mustClose(t, q)
	})
}

// BenchmarkAdd times the caller's path for events that are kept: dropping one is cheaper.
func BenchmarkAdd(b *testing.B) {
	q, _ := newQueue(0, sinkFunc(func(context.Context, []Event) error { return nil }))
	e := sample()
	b.ReportAllocs()
	for i := 1; b.Loop(); i++ {
		q.Add(e)
		if i%(4*batchSize) == 0 {
			b.StopTimer()
			for q.Stats().Queued >= batchSize {
				time.Sleep(100 * time.Microsecond)
			}
			b.StartTimer()
		}
	}
	mustClose(b, q)
	if s := q.Stats(); s.Dropped > 0 {
		b.Fatalf("%+v", s)
	}
}

func BenchmarkMend(b *testing.B) {
	m := newMender()
	var in inbox
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		e := sample()
		e.RequestID = strconv.Itoa(i)
		in.reset()
		in.push(&e, 0)
		m.mend(&e, &in.arrivals[0], in.text)
	}
}
