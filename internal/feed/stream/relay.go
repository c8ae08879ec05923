package stream

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/feed/ledger"
)

// maxQueued Updates may wait for Valkey. Readers learn of further ones from a checkpoint.
const maxQueued = 64

// RelayOptions say where a Relay publishes.
type RelayOptions struct {
	URL                   string
	CAFile                string
	Realm, ResourceServer string
	Key                   ed25519.PrivateKey
	// Lookback is how far back a checkpoint goes, unless the Source has read further back at its start.
	Lookback time.Duration
	Logger   *slog.Logger // may be nil
}

// A Relay publishes what a Source delivers. It can be run once.
type Relay struct {
	id, stream string
	key        ed25519.PrivateKey
	server     *server
	log        *slog.Logger

	queue chan feed.Update
	// dropped says that the queue had no room for an Update.
	dropped atomic.Bool
	// history has every change before the queue has it, so a checkpoint covers all that was sent or dropped.
	history ledger.Ledger

	mu       sync.Mutex
	lookback time.Duration
	skew     time.Duration
	rules    *feed.Rules // the latest
	fault    *feed.Fault // the Source's, until it vouches again
	failure  string      // why the last write failed
	written  time.Time   // when one last succeeded, or the Relay began to run
	status   Status
}

// NewRelay checks the options, and sends nothing.
func NewRelay(opts RelayOptions) (*Relay, error) {
	if len(opts.Key) != ed25519.PrivateKeySize {
		return nil, errors.New("a relay needs a signing key")
	}
	server, err := parseServer(opts.URL, opts.CAFile)
	if err != nil {
		return nil, err
	}
	r := &Relay{
		id: rand.Text(), stream: streamKey(opts.Realm, opts.ResourceServer), key: opts.Key, server: server,
		log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), queue: make(chan feed.Update, maxQueued), lookback: opts.Lookback,
	}
	r.status = Status{Relay: r.id, Stream: r.stream, PublicKey: PublicKey(r.key)}
	return r, nil
}

// Run runs the Source and publishes its Updates until ctx ends. It never gives up.
func (r *Relay) Run(ctx context.Context, source feed.Source) {
	r.note(func() { r.written = time.Now() })
	var running sync.WaitGroup
	running.Go(func() { source.Run(ctx, r.accept) })
	running.Go(func() { (&writer{Relay: r}).run(ctx) })
	r.logChanges(ctx)
	running.Wait()
}

// accept never waits for Valkey.
func (r *Relay) accept(u feed.Update) {
	r.history.Apply(&u, time.Now())
	r.note(func() { r.remember(&u) })
	select {
	case r.queue <- u:
	default:
		r.dropped.Store(true)
	}
}

// remember keeps what checkpoints and the status need. It takes out rules that are too large to send.
func (r *Relay) remember(u *feed.Update) {
	r.skew = u.Skew
	if u.Fault != nil {
		r.fault = u.Fault
	}
	if u.Through.IsZero() {
		return
	}
	if r.status.Through.IsZero() {
		r.lookback = max(r.lookback, u.Through.Sub(u.From))
	}
	if u.Rules != nil {
		r.rules = u.Rules
	}
	if r.rules != nil && len(r.rules.Data) > maxRulesBytes {
		u.Rules, u.RulesError = nil, "the rules are larger than the "+textfile.Size(maxRulesBytes)+" that a relay publishes"
	} else if u.Rules != nil {
		r.status.RulesRead = u.Rules.Read
	}
	r.fault, r.status.Through, r.status.RulesError = nil, u.Through, u.RulesError
}

// summary returns a checkpoint's Update, and the time since which it has every change.
func (r *Relay) summary() (u feed.Update, since time.Time) {
	// The rules are taken first, so that no change from before their delivery is missing.
	r.note(func() {
		if u.Skew = r.skew; !r.status.Through.IsZero() {
			since = time.Now().Add(-r.lookback)
		}
		if r.rules != nil && len(r.rules.Data) <= maxRulesBytes {
			u.Rules = r.rules
		}
	})
	u.Changes = r.history.Changes(since.Add(u.Skew))
	u.Sent = time.Now()
	return u, since
}

// note runs f with the lock held.
func (r *Relay) note(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}
