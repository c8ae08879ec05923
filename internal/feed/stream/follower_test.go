package stream

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// A bench drives a follower by a clock of its own.
type bench struct {
	*follower
	now time.Time
	seq map[string]uint64
	got []feed.Update
}

func newBench() *bench {
	b := &bench{now: time.Unix(1e9, 0), seq: map[string]uint64{}}
	b.follower = newFollower(func(u feed.Update) { b.got = append(b.got, u) }, b.now)
	return b
}

func (b *bench) next(relay string) *message {
	b.now = b.now.Add(reviewEvery)
	b.seq[relay]++
	return &message{Relay: relay, Seq: b.seq[relay], Update: feed.Update{Sent: b.now, From: b.now.Add(-time.Hour), Through: b.now}}
}

// join brings a relay in step, by a checkpoint that goes back a minute.
func (b *bench) join(relay string) {
	m := b.next(relay)
	if c := b.take(m, b.now); c != nil {
		b.resume(c, &message{Seq: m.Seq, Since: b.now.Add(-time.Minute), Update: feed.Update{Sent: b.now}})
	}
	b.take(b.next(relay), b.now)
}

func (b *bench) last() feed.Update { return b.got[len(b.got)-1] }

func (b *bench) want(t *testing.T, doubts int, faults bool) {
	t.Helper()
	gotDoubts, gotFaults := 0, false
	for _, u := range b.got {
		if gotFaults = gotFaults || u.Fault != nil; len(u.Changes) > 0 && u.Changes[0].Kind == feed.Doubt {
			gotDoubts++
		}
	}
	if gotDoubts != doubts || gotFaults != faults {
		t.Errorf("got %d doubts and faults %t, want %d and %t", gotDoubts, gotFaults, doubts, faults)
	}
}

func TestACleanStartHasNoDoubtAndClaimsOnlyTheCheckpoint(t *testing.T) {
	b := newBench()
	b.join("a")
	b.want(t, 0, false)
	if u := b.last(); !u.Through.Equal(b.now) || u.Through.Sub(u.From) > 2*time.Minute {
		t.Errorf("got %+v", u)
	}
}

func TestSilenceGivesOneDoubtByKeycloaksClock(t *testing.T) {
	b := newBench()
	b.join("a")
	m := b.next("a")
	m.Update.Skew = time.Hour
	b.take(m, b.now)
	b.now = b.now.Add(feed.MaxLag + 1)
	b.review(b.now)
	if at := b.last().Changes[0].At; at != b.now.Add(time.Hour).UnixMilli() {
		t.Errorf("the doubt is dated %d", at)
	}
	b.review(b.now.Add(reviewEvery))
	if b.want(t, 1, true); b.last().Fault == nil || b.last().Changes != nil {
		t.Errorf("the fault was not repeated: %+v", b.last())
	}
}

func TestOneRelaysTroubleDoesNotHurtWhileAnotherVouches(t *testing.T) {
	for name, trouble := range map[string]func(b *bench){
		"death": func(*bench) {},
		"a gap": func(b *bench) { b.next("a"); b.take(b.next("a"), b.now) },
		"a fault": func(b *bench) {
			m := b.next("a")
			m.Update = feed.Update{Sent: b.now, Fault: &feed.Fault{State: feed.Down}}
			b.take(m, b.now)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench()
			b.join("a")
			b.join("b")
			for range 20 {
				trouble(b)
				b.take(b.next("b"), b.now)
			}
			b.want(t, 0, false)
		})
	}
}

func TestDelayedMessagesGiveTheirChangesAndVouchForNothing(t *testing.T) {
	b := newBench()
	b.join("a")
	m := b.next("a")
	m.Update.Changes = []feed.Change{{Kind: feed.SessionEnded, Who: "s"}}
	b.take(m, b.now.Add(feed.MaxLag+1))
	b.want(t, 1, true)
	if u, fault := b.last(), b.got[len(b.got)-2].Fault; len(u.Changes) != 1 || !u.Through.IsZero() || !strings.Contains(fault.Detail, "check the clocks") {
		t.Errorf("got %+v after %+v", u, fault)
	}
}

func TestADigestBringsBackOnlyItsOwnRules(t *testing.T) {
	b := newBench()
	b.join("a")
	for _, step := range []struct{ digest, data, want string }{{"1", "one", "one"}, {"1", "", "one"}, {"2", "", ""}} {
		m := b.next("a")
		m.Digest, m.Update.Rules = step.digest, &feed.Rules{Read: b.now, Data: []byte(step.data)}
		b.take(m, b.now)
		if got := b.last().Rules; (got == nil) != (step.want == "") || got != nil && (string(got.Data) != step.want || !got.Read.Equal(b.now)) {
			t.Errorf("%+v: got %+v", step, got)
		}
	}
}

func TestAChangeIsNeverOlderThanAnotherRelaysRules(t *testing.T) {
	b := newBench()
	b.join("fast")
	b.join("slow")
	m := b.next("fast")
	read := b.now.Add(time.Second)
	m.Update.Rules = &feed.Rules{Read: read, Data: []byte("rules")}
	b.take(m, b.now)
	m = b.next("slow")
	m.Update.Changes = []feed.Change{{Kind: feed.RulesChanged}}
	if b.take(m, b.now); b.last().Sent.Before(read) {
		t.Error("the copy of the rules would pass for fresh")
	}
}

func TestTheNumberOfRelaysIsBounded(t *testing.T) {
	b := newBench()
	for i := range 10 * maxRelays {
		b.join(strconv.Itoa(i))
	}
	if b.want(t, 0, false); len(b.chains) > maxRelays || !b.last().Through.Equal(b.now) {
		t.Errorf("%d chains, and then %+v", len(b.chains), b.last())
	}
}

// Each two bytes pick one of two relays' true messages or checkpoints, in any order and any number of times.
func FuzzNoOrderOfTrueMessagesHidesAChange(f *testing.F) {
	f.Add([]byte{0, 0, 2, 0, 0, 1, 0, 2, 0, 4, 2, 1, 0, 3, 0, 4, 0, 5, 1, 8, 3, 8, 1, 9})
	f.Fuzz(func(t *testing.T, picks []byte) {
		start, known := time.Unix(1e9, 0), map[string]bool{}
		at := func(n uint64) time.Time { return start.Add(time.Duration(n) * reviewEvery) }
		change := func(n uint64) feed.Change { return feed.Change{Kind: feed.SessionEnded, Who: fmt.Sprint(n)} }
		follower := newFollower(func(u feed.Update) {
			for _, c := range u.Changes {
				known[c.Who] = true
			}
			for n := uint64(1); !at(n).After(u.Through); n++ {
				if !known[change(n).Who] {
					t.Fatalf("change %d is vouched for, and was not delivered", n)
				}
			}
		}, start)
		for ; len(picks) >= 2; picks = picks[2:] {
			n := uint64(picks[1]%16) + 1
			m := &message{Relay: fmt.Sprint(picks[0] & 1), Seq: n, Update: feed.Update{Sent: at(n)}}
			now := at(n + uint64(picks[0]>>4))
			if picks[0]&2 == 0 {
				m.Update.Through, m.Update.Changes = at(n), []feed.Change{change(n)}
				follower.take(m, now)
			} else if c := follower.chains[m.Relay]; c != nil {
				for i := range n {
					m.Update.Changes = append(m.Update.Changes, change(i+1))
				}
				follower.resume(c, m)
			}
		}
	})
}
