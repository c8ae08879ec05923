package audit

import (
	"context"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
	"weak"
)

func addAs(q *Queue, user string, allowed bool, n int) {
	e := sample()
	e.UserID, e.Allowed = user, allowed
	for range n {
		q.Add(e)
	}
}

// keepAs returns how many of the n allows were accepted.
func keepAs(q *Queue, user string, n int) (kept int) {
	e := sample()
	e.UserID = user
	for range n {
		if q.Keep(e) {
			kept++
		}
	}
	return kept
}

func (d *database) of(user string) (n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range d.events {
		if e.UserID == user {
			n++
		}
	}
	return n
}

func TestAnonymousRefusalsGoFirstAndThenTheLargestHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase(down)
		q, _ := newQueue(100, db)
		addAs(q, "first", true, 1) // the batch under way
		time.Sleep(time.Second)
		addAs(q, "", false, 500)
		addAs(q, "bot", true, 60)
		addAs(q, "admin", false, 30)
		time.Sleep(time.Second)
		wantStats(t, q, Stats{Queued: 100, Dropped: 491, DroppedAnonymous: 491, LastError: "down"})
		addAs(q, "bot", true, 500)
		addAs(q, "", true, 9) // an allow without a subject is no anonymous refusal
		addAs(q, "", false, 500)
		time.Sleep(time.Second)
		db.set(nil)
		mustClose(t, q)
		wantStats(t, q, Stats{Written: 100, Dropped: 1500, DroppedAnonymous: 1000, DroppedOverShare: 500})
		if db.of("admin") != 30 || db.of("bot") != 60 || db.of(anonymous) != 9 {
			t.Errorf("%d of admin, %d of bot, %d anonymous", db.of("admin"), db.of("bot"), db.of(anonymous))
		}
	})
}

func TestFullSpoolTakesTheAdminsEventsBeforeACrash(t *testing.T) {
	for name, flood := range map[string]func(q *Queue){
		"anonymous":    func(q *Queue) { addAs(q, "", false, 1000) },
		"one subject":  func(q *Queue) { addAs(q, "bot", true, 1000) },
		"kept subject": func(q *Queue) { keepAs(q, "bot", 1000) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				opts := SpoolOptions{Dir: t.TempDir(), MaxBytes: 512 << 10}
				q, _ := newQueue(2000, WithSpool(sinkFunc(down), opts))
				for range 6 {
					flood(q)
					time.Sleep(100 * time.Millisecond)
				}
				addAs(q, "admin", true, 50)
				flood(q)
				time.Sleep(patience)
				if q.Stats().SpoolErrors == 0 {
					t.Fatalf("the spool is not full: %+v", q.Stats())
				}
				// Another process sees only the disk, as it would after a crash.
				db := newDatabase(nil)
				later, _ := newQueue(0, WithSpool(db, opts))
				mustClose(t, later)
				if db.of("admin") != 50 {
					t.Errorf("%d of the admin's 50 events were on disk", db.of("admin"))
				}
				_ = q.Close(t.Context()) // The rest of the flood is lost.
			})
		})
	}
}

func TestKeptEventsAreNeverDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase(func(context.Context, []Event) error { panic("bug") })
		q, _ := newQueue(100, newDatabase(nil), db)
		bot := keepAs(q, "bot", 200)
		time.Sleep(time.Minute)
		db.set(down)
		addAs(q, "", false, 500)
		time.Sleep(time.Second)
		admin := keepAs(q, "admin", 10)
		for i := range 500 {
			addAs(q, strconv.Itoa(i), false, 1)
		}
		time.Sleep(time.Second)
		db.set(nil)
		time.Sleep(time.Minute)
		again := keepAs(q, "bot", 200)
		mustClose(t, q)
		if bot != 75 || admin != 10 || again < 75 || db.of("bot") != bot+again || db.of("admin") != admin || q.Stats().NoRoom != uint64(400-bot-again) {
			t.Errorf("kept %d, %d and %d; stored %d and %d; %+v", bot, admin, again, db.of("bot"), db.of("admin"), q.Stats())
		}
		if keepAs(q, "late", 1) != 0 {
			t.Error("a closed queue kept an event")
		}
		for _, l := range q.lanes {
			if l.load != 0 || l.fixed != 0 || len(l.keptBy) != 0 {
				t.Errorf("an empty lane counts %d, %d and %v", l.load, l.fixed, l.keptBy)
			}
		}
	})
}

// counting notes the most calls that were under way at once.
type counting struct{ now, most atomic.Int32 }

func (c *counting) Write(context.Context, []Event) error {
	n := c.now.Add(1)
	for most := c.most.Load(); n > most && !c.most.CompareAndSwap(most, n); {
		most = c.most.Load()
	}
	time.Sleep(500 * time.Millisecond)
	c.now.Add(-1)
	return nil
}

func (c *counting) WritesConcurrently(sink Sink) bool { return sink == c }

func TestOnlyASinkThatAsksGetsSeveralCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asks, plain, embedded counting
		q, _ := newQueue(0, &asks, sinkFunc(plain.Write), struct{ *counting }{&embedded})
		add(q, 5000)
		mustClose(t, q)
		if asks.most.Load() < 5 || plain.most.Load() != 1 || embedded.most.Load() != 1 {
			t.Errorf("%d, %d and %d calls at once", asks.most.Load(), plain.most.Load(), embedded.most.Load())
		}
	})
}

func TestLargeEventsAreLimitedByBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, _ := newQueue(0, sinkFunc(hang), sinkFunc(hang))
		long := strings.Repeat("x", maxText)
		for range 5000 {
			q.Add(Event{UserID: long, UserEmail: long, Route: long, RequestID: long})
		}
		time.Sleep(time.Second)
		if s := q.Stats(); s.Queued*4*maxText > waitingBytes/2 || s.Queued*5*maxText < waitingBytes/2 || s.Queued+int(s.Dropped) != 5000 {
			t.Errorf("stats are %+v", s)
		}
		_ = q.Close(t.Context()) // All are lost.
	})
}

func TestEventKeepsNoRequestAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, _ := newQueue(0, newDatabase(nil))
		request := strings.Repeat("x", 1<<16)
		alive := weak.Make(unsafe.StringData(request))
		q.Add(Event{Route: request[:10]})
		runtime.GC()
		if alive.Value() != nil {
			t.Error("the inbox holds the request")
		}
		mustClose(t, q)
	})
}

type concurrent struct{ *database }

func (c concurrent) WritesConcurrently(sink Sink) bool { return sink == c }

func TestSlowRepliesDoNotLimitTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const steps, each = 40, 1000 // 20,000 events a second
		q, _ := newQueue(0, concurrent{newDatabase(slow(550 * time.Millisecond))})
		for range steps {
			add(q, each)
			time.Sleep(50 * time.Millisecond)
		}
		time.Sleep(1500 * time.Millisecond)
		wantStats(t, q, Stats{Written: steps * each})
		mustClose(t, q)
	})
}
