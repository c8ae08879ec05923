package umaauthz

import (
	"bytes"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/feed/ledger"
)

const (
	// maxStartWait is how long the first checks wait for the events of the past.
	maxStartWait = 2 * time.Second
	// longestBreak is the longest silence after which the feed still counts as whole. In a longer one
	// Keycloak may have restarted, and lost sessions without an event.
	longestBreak = 5 * time.Second
)

// A follower applies the main realm's feed to an Authorizer.
type follower struct {
	mode   SyncMode
	source feed.Source
	realm  *realm
	cache  *cache.Cache[allow]
	logger *slog.Logger

	ledger ledger.Ledger
	news   atomic.Pointer[news]
	local  *localDecisions // nil unless the mode is SyncLocal

	begun     time.Time
	ready     chan struct{} // closed once the past has been read, or has failed to be
	readyOnce sync.Once

	keysInDoubt atomic.Int64 // how many doubts about the signing keys are not yet cleared
	renewKeys   chan struct{}
}

// news is what the feed has said so far. It never changes.
type news struct {
	// The feed has been whole from since to through.
	since, through time.Time
	skew           time.Duration
	fault          *feed.Fault

	rules      feed.Rules
	rulebook   feed.Rulebook // nil without a copy
	rulesError string
}

func (n *news) live(now time.Time) bool { return n.fault == nil && now.Sub(n.through) <= feed.MaxLag }

// newFollower returns nil if the feed is off.
func newFollower(cfg *Config, main *realm, allows *cache.Cache[allow]) (*follower, error) {
	if !cfg.syncs() {
		if cfg.Sync == "" && len(cfg.SyncPublicKeys) > 0 {
			cfg.Logger.Warn("a relay's keys are set, but its stream is not read; set " + settings.Sync + " to events or local")
		}
		return nil, nil
	}
	source, err := newSource(cfg)
	if err != nil {
		return nil, err
	}
	f := &follower{
		mode: cfg.Sync, source: source, realm: main, cache: allows, logger: cfg.Logger,
		begun: time.Now(), ready: make(chan struct{}), renewKeys: make(chan struct{}, 1),
	}
	f.news.Store(&news{})
	if cfg.Sync == SyncLocal {
		f.local = newLocalDecisions(cfg)
	}
	return f, nil
}

func (f *follower) start(life *lifetime) {
	if f.local != nil {
		f.realm.needKeys()
		f.doubtKeys() // Saved keys may be days old.
	}
	life.start(func(ctx context.Context) { f.source.Run(ctx, f.apply) })
	life.start(f.keepKeys)
	life.start(f.report)
}

// apply tells the ledger before it drops the allows. So a check that passed the ledger before this
// change either has its answer voided, or finds the change when it looks again before storing it.
func (f *follower) apply(u feed.Update) {
	now := time.Now()
	result := f.ledger.Apply(&u, now)
	if result.KeysInDoubt {
		f.doubtKeys()
	}
	if !result.Drop.Empty() {
		for _, ids := range [][]string{result.Drop.Sessions, result.Drop.Subjects} {
			for i, id := range ids {
				ids[i] = f.realm.subject(id)
			}
		}
		f.cache.Drop(result.Drop)
	}

	next := *f.news.Load()
	if u.Fault != nil {
		next.fault = u.Fault
	} else if !u.Through.IsZero() {
		next.advance(&u, now)
	}
	if f.local != nil && u.Rules != nil && u.Rules.Read.After(next.rules.Read) {
		next.takeRules(*u.Rules)
	}
	f.news.Store(&next)
	if u.Fault != nil || !u.Through.IsZero() {
		f.readyOnce.Do(func() { close(f.ready) })
	}
}

func (n *news) advance(u *feed.Update, now time.Time) {
	switch {
	case n.through.IsZero():
		n.since = u.From
	case u.Through.Sub(n.through) > longestBreak:
		n.since = now
	}
	if u.Through.After(n.through) {
		n.through = u.Through
	}
	if u.RulesError != "" || n.rulebook != nil {
		n.rulesError = u.RulesError
	}
	n.fault, n.skew = nil, u.Skew
}

func (n *news) takeRules(rules feed.Rules) {
	if n.rulebook == nil || !bytes.Equal(rules.Data, n.rules.Data) {
		var err error
		if n.rulebook, err = feed.Local.Compile(rules.Data); err != nil {
			n.rulebook, n.rulesError = nil, safeDetail(err.Error(), "")
			return
		}
	}
	n.rules, n.rulesError = rules, ""
}

// await holds up a check in the first moments, so that a new process knows what the others know.
func (f *follower) await(ctx context.Context, deadline time.Time) {
	select {
	case <-f.ready:
		return
	default:
	}
	select {
	case <-f.ready:
	case <-ctx.Done():
	case <-time.After(min(time.Until(deadline), maxStartWait-time.Since(f.begun))):
	}
}

// version changes with each event that is applied. It is zero on a nil follower.
func (f *follower) version() uint64 {
	if f == nil {
		return 0
	}
	return f.ledger.Version()
}

func (f *follower) doubtKeys() {
	f.keysInDoubt.Add(1)
	select {
	case f.renewKeys <- struct{}{}:
	default:
	}
}

// keepKeys fetches the signing keys after an event that may have withdrawn one.
func (f *follower) keepKeys(ctx context.Context) {
	for retry := (<-chan time.Time)(nil); ; {
		select {
		case <-ctx.Done():
			return
		case <-f.renewKeys:
		case <-retry:
		}
		doubts, before := f.keysInDoubt.Load(), f.realm.keys.Version()
		if retry = nil; !f.realm.keys.Refresh(ctx) {
			retry = time.After(time.Second)
			continue
		}
		if before != 0 && f.realm.keys.Version() != before {
			f.cache.Drop(cache.Selection{All: true})
		}
		f.keysInDoubt.Add(-doubts)
	}
}
