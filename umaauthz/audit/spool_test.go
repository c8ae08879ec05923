package audit

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// database stores each ID once, unless it has a fault.
type database struct {
	mu     sync.Mutex
	events map[ID]Event
	fault  sinkFunc
}

func newDatabase(fault sinkFunc) *database { return &database{events: map[ID]Event{}, fault: fault} }

func down(context.Context, []Event) error { return errors.New("down") }

func (d *database) set(fault sinkFunc) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault = fault
}

func (d *database) Write(ctx context.Context, batch []Event) error {
	d.mu.Lock()
	fault := d.fault
	d.mu.Unlock()
	if fault != nil {
		if err := fault(ctx, batch); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range batch {
		d.events[e.ID] = e
	}
	return nil
}

func slow(d time.Duration) sinkFunc {
	return func(ctx context.Context, _ []Event) error {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
		return ctx.Err()
	}
}

func spooling(dir string, sink Sink) (*Queue, *bytes.Buffer) {
	return newQueue(0, WithSpool(sink, SpoolOptions{Dir: dir}))
}

func spoolFiles(dir string) []string {
	files, _ := filepath.Glob(filepath.Join(dir, "*", "*"))
	return files
}

// leave spools n events, as a process does that ends during an outage.
func leave(t *testing.T, dir string, n int) {
	t.Helper()
	q, _ := spooling(dir, sinkFunc(down))
	add(q, n)
	mustClose(t, q)
}

func wantLog(t *testing.T, log *bytes.Buffer, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(log.String(), text) {
			t.Errorf("the log lacks %q:\n%s", text, log)
		}
	}
}

func TestHealthySinkLeavesTheDiskAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "spool")
		q, log := spooling(dir, newDatabase(slow(100*time.Millisecond)))
		add(q, 5000)
		time.Sleep(time.Minute)
		mustClose(t, q)
		wantStats(t, q, Stats{Written: 5000})
		if _, err := os.Stat(dir); err == nil || log.Len() > 0 {
			t.Errorf("the folder was made, or there is a warning: %s", log)
		}
	})
}

func TestNoEventStaysInMemoryPastTheWindow(t *testing.T) {
	for name, fault := range map[string]sinkFunc{"down": down, "hung": slow(15 * time.Second), "slow": slow(900 * time.Millisecond)} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const step, steps, each = 50 * time.Millisecond, 60, 100
				db, dir := newDatabase(fault), t.TempDir()
				q, log := spooling(dir, db)
				for range steps {
					add(q, each)
					time.Sleep(step)
					synctest.Wait()
					if queued := q.Stats().Queued; queued > each*int((patience+linger)/step) {
						t.Fatalf("%d events are in memory", queued)
					}
				}
				db.set(nil)
				time.Sleep(time.Minute)
				mustClose(t, q)
				spooled := max(q.Stats().Spooled, 1)
				wantStats(t, q, Stats{Written: steps * each, Spooled: spooled, Replayed: spooled})
				wantLog(t, log, `"audit write failed","decision":{`)
				if len(db.events) != steps*each || spoolFiles(dir) != nil {
					t.Errorf("%d events are stored, and %v left", len(db.events), spoolFiles(dir))
				}
			})
		})
	}
}

func TestCrowdedLaneSpoolsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, _ := newQueue(100, WithSpool(sinkFunc(hang), SpoolOptions{Dir: t.TempDir()}))
		for range 10 {
			add(q, 30)
			time.Sleep(linger + time.Millisecond)
		}
		if s := q.Stats(); s.Spooled != 300 || s.Dropped != 0 {
			t.Errorf("stats are %+v", s)
		}
		mustClose(t, q)
	})
}

func TestCloseWithoutTimeSavesAllWithOneWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		q, log := spooling(dir, sinkFunc(hang))
		add(q, 2500)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		must(t, q.Close(ctx))
		if q.Stats().Spooled != 2500 || strings.Count(log.String(), "\n") != 1 {
			t.Errorf("stats are %+v, and the log:\n%s", q.Stats(), log)
		}
		later, _ := spooling(dir, newDatabase(nil))
		mustClose(t, later)
		wantStats(t, later, Stats{Written: 2500, Replayed: 2500})
	})
}

func TestBacklogOfOthersHardlyDelaysClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		leave(t, dir, 20_000)
		start := time.Now()
		q, log := spooling(dir, newDatabase(slow(90*time.Millisecond)))
		add(q, 1)
		mustClose(t, q)
		if s := q.Stats(); s.Replayed == 0 || s.Written != s.Replayed+1 || time.Since(start) > courtesy+lastTry || log.Len() > 0 {
			t.Errorf("after %v the stats are %+v, and the log:\n%s", time.Since(start), s, log)
		}
	})
}

func TestCloseReplaysItsOwnEventsToASlowSink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, _ := spooling(t.TempDir(), newDatabase(slow(1500*time.Millisecond)))
		add(q, 5000)
		time.Sleep(5 * time.Second)
		mustClose(t, q)
		wantStats(t, q, Stats{Written: 5000, Spooled: 5000, Replayed: 5000})
	})
}

func TestRefusedEventBlocksNoReplay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		leave(t, dir, 10)
		q, log := spooling(dir, sinkFunc(func(_ context.Context, batch []Event) error {
			return &RefusedError{IDs: []ID{batch[3].ID}, Err: errors.New("no")}
		}))
		mustClose(t, q)
		wantStats(t, q, Stats{Written: 9, Refused: 1, Replayed: 10, LastError: "1 audit event(s) refused: no"})
		wantLog(t, log, "audit write refused")
	})
}

func TestUnusableSpoolKeepsEventsInMemory(t *testing.T) {
	for name, opts := range map[string]SpoolOptions{"size limit": {Dir: t.TempDir(), MaxBytes: 1}, "not a directory": {Dir: os.DevNull}} {
		synctest.Test(t, func(t *testing.T) {
			db := newDatabase(down)
			q, log := newQueue(0, WithSpool(db, opts))
			add(q, 10)
			time.Sleep(5 * time.Second)
			db.set(nil)
			mustClose(t, q)
			wantStats(t, q, Stats{Written: 10, SpoolErrors: max(q.Stats().SpoolErrors, 1)})
			wantLog(t, log, "audit spool not written", name)
		})
	}
}

func TestVersion1SampleDamageAndALaterVersion(t *testing.T) {
	sample, err := os.ReadFile("testdata/sample.v1.sealed")
	must(t, err)
	first, second, _ := bytes.Cut(sample, []byte("\n"))
	want := []Event{{
		ID: ID{0x6b, 0x2d, 0xf0, 0, 1, 2, 3, 4, 5, 6, 7, 8}, UserID: "u1", UserEmail: "zoë@example.com", Resource: "admin_ui", Scope: "view",
		Allowed: true, Reason: "OK", Source: "go", Service: "shop", Route: "GET /a\nb", RequestID: "r1", PDP: "cache",
		Time: time.Date(2026, 12, 25, 3, 0, 0, 123e6, time.UTC),
	}, {
		ID: ID{0x6b, 0x2d, 0xf0, 0, 1, 2, 3, 4, 5, 6, 7, 9}, UserID: "anonymous", Resource: "rag", Scope: "query",
		Reason: "DENY_NO_CAPABILITY", Source: "go", Service: "shop", Time: time.Date(2026, 12, 25, 3, 0, 1, 0, time.UTC),
	}}
	corrupt := bytes.Replace(second, []byte("false"), []byte("true "), 1)
	for damaged, content := range [][]byte{
		sample,
		slices.Concat(sample, first[:50]),
		slices.Concat(first, []byte("\n"), corrupt, second, make([]byte, 4096)),
	} {
		synctest.Test(t, func(t *testing.T) {
			// The folder's name is part of the format.
			root := t.TempDir()
			dir := filepath.Join(root, "e3b0c44298fc1c149afbf4c8996fb924")
			must(t, os.Mkdir(dir, 0o700))
			must(t, os.WriteFile(filepath.Join(dir, "a.v1.sealed"), content, 0o600))
			must(t, os.WriteFile(filepath.Join(dir, "b.v3.open"), sample, 0o600))
			db := newDatabase(nil)
			q, log := spooling(root, db)
			time.Sleep(time.Minute)
			mustClose(t, q)
			wantStats(t, q, Stats{Written: 2, Replayed: 2, Damaged: uint64(damaged), SpoolErrors: 1, SpoolBytes: 16 << 10})
			wantLog(t, log, "b.v3.open: its format is of a later version")
			if strings.Contains(log.String(), "audit spool damaged") != (damaged > 0) {
				t.Errorf("the log is:\n%s", log)
			}
			for _, e := range want {
				if db.events[e.ID] != e {
					t.Errorf("got %+v, want %+v", db.events[e.ID], e)
				}
			}
		})
	}
}

func TestExtendedEventsAreMendedAndSpooledAsVersion2(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		q, _ := spooling(dir, newDatabase(down))
		q.Add(Event{ID: ID{1}, UserID: "bob"})
		time.Sleep(patience / 2)
		q.Add(Event{ID: ID{2}, UserID: "bob", ClientID: "a\x00\xff", Tenant: strings.Repeat("t", 70_000), ObjectTenant: "o", TraceID: "no hex"})
		mustClose(t, q)
		versions := map[bool]string{}
		for _, path := range spoolFiles(dir) {
			text, err := os.ReadFile(path)
			must(t, err)
			versions[bytes.Contains(text, []byte("clientId"))] += path[strings.LastIndex(path, ".v"):]
		}
		if versions[false] != ".v1.sealed" || versions[true] != ".v2.sealed" {
			t.Errorf("the files end in %v", versions)
		}
		db := newDatabase(nil)
		q, _ = spooling(dir, db)
		time.Sleep(time.Minute)
		mustClose(t, q)
		if e := db.events[ID{2}]; len(db.events) != 2 || e.ClientID != "a\uFFFD\uFFFD" || len(e.Tenant) != maxText || e.ObjectTenant != "o" || e.TraceID != "" {
			t.Errorf("got %d events, and %+v", len(db.events), e)
		}
	})
}
