package stream

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	testKey    = ed25519.NewKeyFromSeed([]byte("the key of the tests' own relays"))
	otherKey   = ed25519.NewKeyFromSeed([]byte("a key that no test's reader has."))
	testStream = streamKey("acme", "api")
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// background runs f until the test ends or stop is called.
func background(t *testing.T, f func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { f(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

// A realm stands for Keycloak: it has logouts and rules.
type realm struct {
	mu      sync.Mutex
	logouts []logout
	rules   string
}

type logout struct {
	session string
	at      time.Time
}

func (r *realm) logOut(n int) (last string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for range n {
		last = rand.Text()
		r.logouts = append(r.logouts, logout{last, time.Now()})
	}
	return last
}

func (r *realm) setRules(rules string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rules = rules
}

func (r *realm) read() (logouts []logout, rules string, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logouts, r.rules, time.Now()
}

// A poller is a Source for a realm.
type poller struct {
	*realm
	hangs atomic.Bool
	fault atomic.Pointer[feed.Fault]
}

func (p *poller) Run(ctx context.Context, deliver func(feed.Update)) {
	from, sent := time.Now().Add(-time.Hour), 0
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if fault := p.fault.Load(); fault != nil {
			deliver(feed.Update{Sent: time.Now(), Fault: fault})
		} else if !p.hangs.Load() {
			logouts, rules, now := p.read()
			u := feed.Update{Sent: now, From: from, Through: now}
			for _, l := range logouts[sent:] {
				u.Changes = append(u.Changes, feed.Revocation(feed.SessionEnded, l.session, "", l.at.UnixMilli()))
			}
			if sent = len(logouts); rules != "" {
				u.Rules = &feed.Rules{Read: now, Data: []byte(rules)}
			}
			deliver(u)
		}
	}
}

type runningRelay struct {
	*Relay
	poller *poller
	stop   func()
}

func (r *realm) relay(t *testing.T, url, caFile string) runningRelay {
	t.Helper()
	relay, err := NewRelay(RelayOptions{URL: url, CAFile: caFile, Realm: "acme", ResourceServer: "api", Key: testKey})
	must(t, err)
	p := &poller{realm: r}
	return runningRelay{relay, p, background(t, func(ctx context.Context) { relay.Run(ctx, p) })}
}

func (r runningRelay) await(t *testing.T, state feed.State) {
	t.Helper()
	testenv.Eventually(t, "a relay that is "+string(state), func() bool { return r.Status().State == state })
}

// A replica fails its test if it is ever told that it has every event, and has not.
type replica struct {
	t     *testing.T
	realm *realm

	mu      sync.Mutex
	ended   map[string]bool
	checked int
	doubts  int
	through time.Time
	rules   string
	fault   *feed.Fault
	faults  []string
}

func newReplica(t *testing.T, r *realm) *replica {
	return &replica{t: t, realm: r, ended: map[string]bool{}}
}

func (r *realm) replica(t *testing.T, url, caFile string) *replica {
	t.Helper()
	source, err := Open(feed.StreamOptions{URL: url, CAFile: caFile, Realm: "acme", ResourceServer: "api", PublicKeys: []string{PublicKey(testKey)}})
	must(t, err)
	p := newReplica(t, r)
	background(t, func(ctx context.Context) { source.Run(ctx, p.deliver) })
	return p
}

func (p *replica) deliver(u feed.Update) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range u.Changes {
		if p.ended[c.Who] = true; c.Kind == feed.Doubt {
			p.doubts++
		}
	}
	if u.Rules != nil {
		p.rules = string(u.Rules.Data)
	}
	if p.rules == "forged" || p.ended["forged"] {
		p.t.Error("a forgery was delivered")
	}
	if u.Fault != nil {
		p.fault, p.faults = u.Fault, append(p.faults, string(u.Fault.State)+": "+u.Fault.Detail)
	} else if !u.Through.IsZero() {
		p.fault, p.through = nil, u.Through
	}
	logouts, _, _ := p.realm.read()
	for ; p.checked < len(logouts) && logouts[p.checked].at.Before(u.Through); p.checked++ {
		if !p.ended[logouts[p.checked].session] {
			p.t.Errorf("logout %d is vouched for, and was not delivered", p.checked)
		}
	}
}

func (p *replica) await(what string, holds func() bool) {
	p.t.Helper()
	testenv.Eventually(p.t, what, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return holds()
	})
}

// awaitLive waits until the replica has every event up to now.
func (p *replica) awaitLive() {
	p.t.Helper()
	now := time.Now()
	p.await("a live replica", func() bool { return p.fault == nil && p.through.After(now) })
}

func (p *replica) awaitFault(text string) {
	p.t.Helper()
	p.await("the fault "+text, func() bool {
		return slices.ContainsFunc(p.faults, func(f string) bool { return strings.Contains(f, text) })
	})
}

func (p *replica) awaitDoubt() {
	p.t.Helper()
	p.await("a doubt", func() bool { return p.doubts > 0 })
}

func connect(t *testing.T, url string) *conn {
	t.Helper()
	s, err := parseServer(url, "")
	must(t, err)
	c, err := s.connect(context.WithoutCancel(t.Context()))
	must(t, err)
	t.Cleanup(c.close)
	return c
}
