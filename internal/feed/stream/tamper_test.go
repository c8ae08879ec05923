package stream

import (
	"crypto/ed25519"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed"
)

// A script writes one relay's messages by hand, so that a test can spoil them on the way.
type script struct {
	t     *testing.T
	conn  *conn
	realm *realm
	seq   uint64
	sent  int // logouts
}

func (s *script) next() *message {
	logouts, _, now := s.realm.read()
	s.seq++
	m := &message{Version: version, Relay: "r", Seq: s.seq, Update: feed.Update{Sent: now, From: now.Add(-time.Hour), Through: now}}
	for _, l := range logouts[s.sent:] {
		m.Update.Changes = append(m.Update.Changes, feed.Revocation(feed.SessionEnded, l.session, "", l.at.UnixMilli()))
	}
	s.sent = len(logouts)
	return m
}

func (s *script) seal(private ed25519.PrivateKey, key string, m *message) string {
	sealed, err := seal(private, key, m)
	must(s.t, err)
	return sealed
}

func (s *script) add(sealed string) (id string) {
	id, err := s.conn.do(s.t.Context(), "XADD", testStream, "*", field, sealed).ToString()
	must(s.t, err)
	return id
}

func (s *script) send(m *message) (id string) { return s.add(s.seal(testKey, testStream, m)) }

var scriptCheckpoint = checkpointKey(testStream, "r")

// checkpoint sends an entry, and returns a true checkpoint for it.
func (s *script) checkpoint() *message {
	position := s.send(s.next())
	s.seq, s.sent = s.seq-1, 0
	m := s.next()
	m.Position, m.Update.From, m.Update.Through = position, time.Time{}, time.Time{}
	return m
}

func (s *script) save(sealed string) {
	must(s.t, s.conn.do(s.t.Context(), "SET", scriptCheckpoint, sealed).Error())
}

// until goes on sending true entries while wait runs.
func (s *script) until(wait func()) {
	s.t.Helper()
	done, stopped := make(chan struct{}), make(chan struct{})
	defer func() { close(done); <-stopped }()
	go func() {
		defer close(stopped)
		for {
			s.send(s.next())
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	}()
	wait()
}

func newScript(t *testing.T) (*script, *replica) {
	v, r := testenv.PrivateValkey(t), &realm{}
	return &script{t: t, conn: connect(t, v.URL), realm: r}, r.replica(t, v.URL, "")
}

func forged(m *message) *message {
	m.Update.Changes = []feed.Change{{Kind: feed.UserDisabled, Who: "forged"}}
	m.Update.Rules = &feed.Rules{Read: time.Now(), Data: []byte("forged")}
	return m
}

func dated(m *message, shift time.Duration) *message {
	m.Update.Sent = m.Update.Sent.Add(shift)
	return m
}

// Each case spoils the entry that holds a logout. The replica itself checks that nothing vouches for
// a logout that it lacks.
func TestASpoiltEntryBreaksTheChainUntilTheNextCheckpoint(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(s *script, m *message){
		"deleted": func(*script, *message) {},
		"junk":    func(s *script, _ *message) { s.add("junk") },
		"forged":  func(s *script, m *message) { s.add(s.seal(otherKey, testStream, forged(m))) },
		"edited": func(s *script, m *message) {
			s.add(strings.Replace(s.seal(testKey, testStream, m), m.Update.Changes[0].Who, "forged", 1))
		},
		"of another stream": func(s *script, m *message) { s.add(s.seal(testKey, streamKey("acme", "other"), forged(m))) },
		"a checkpoint":      func(s *script, m *message) { s.add(s.seal(testKey, scriptCheckpoint, forged(m))) },
		"minutes old":       func(s *script, m *message) { s.send(dated(forged(m), -maxAge-time.Second)) },
		"from the future":   func(s *script, m *message) { s.send(dated(forged(m), time.Hour)) },
		"a later version":   func(s *script, m *message) { m.Version++; s.send(forged(m)) },
		"a number seen":     func(s *script, m *message) { m.Seq--; s.send(forged(m)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, p := newScript(t)
			s.save(s.seal(testKey, scriptCheckpoint, s.checkpoint()))
			s.until(p.awaitLive)
			s.realm.logOut(1)
			spoil(s, s.next())
			s.until(func() { p.awaitDoubt(); p.awaitFault("entries are missing") })
			s.save(s.seal(testKey, scriptCheckpoint, s.checkpoint()))
			s.until(p.awaitLive)
		})
	}
}

func TestReorderedEntriesBreakTheChain(t *testing.T) {
	t.Parallel()
	s, p := newScript(t)
	s.save(s.seal(testKey, scriptCheckpoint, s.checkpoint()))
	s.until(p.awaitLive)
	s.realm.logOut(1)
	first, second := s.next(), s.next()
	s.send(second)
	s.send(first)
	s.until(p.awaitDoubt)
	s.save(s.seal(testKey, scriptCheckpoint, s.checkpoint()))
	s.until(p.awaitLive)
}

func TestReplayedEntriesKeepNoReplicaLive(t *testing.T) {
	t.Parallel()
	s, p := newScript(t)
	s.save(s.seal(testKey, scriptCheckpoint, s.checkpoint()))
	s.until(p.awaitLive)
	last := s.seal(testKey, testStream, s.next())
	p.await("a doubt", func() bool { s.add(last); return p.doubts > 0 })
}

func TestASpoiltCheckpointStartsNoChain(t *testing.T) {
	t.Parallel()
	s, p := newScript(t)
	s.realm.logOut(1)
	for cause, spoil := range map[string]func(m *message) string{
		"fits no key": func(m *message) string { return s.seal(otherKey, scriptCheckpoint, m) },
		"fits no key in": func(m *message) string {
			return s.seal(testKey, checkpointKey(testStream, "other"), m)
		},
		"old; check the clocks": func(m *message) string { return s.seal(testKey, scriptCheckpoint, dated(m, -maxAge-time.Second)) },
	} {
		s.save(spoil(forged(s.checkpoint())))
		p.await("a fresh start", func() bool { p.faults = nil; return true })
		s.until(func() { p.awaitFault(cause) })
	}
	p.await("no trust", func() bool { return p.through.IsZero() })
	s.save(s.seal(testKey, scriptCheckpoint, s.checkpoint()))
	s.until(p.awaitLive)
}
