// Package ledger remembers the changes that a feed has reported, and judges tokens by them.
package ledger

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/feed"
)

const (
	// maxEntries entries take up to 56 MB. Past that, the older half is folded into a few wider entries.
	maxEntries = 200_000
	maxClients = 10_000
)

type key struct {
	kind       feed.Kind
	who, which string
}

type entry struct {
	at, until int64
	// heard is a time at which the change had surely taken effect, so that Keycloak's later answers reflect it.
	heard time.Time
}

// A Ledger is safe for concurrent use. The zero Ledger is empty.
type Ledger struct {
	version atomic.Uint64

	mu      sync.RWMutex
	entries map[key]entry
	// anyUser is when a change was last heard that concerns some one user.
	anyUser time.Time
	// rulesStale is when the rules last changed. It is by the poller's clock, as are the heard times of
	// resources, because both are compared with the time at which the poller began a copy of the rules.
	rulesStale time.Time
	// clients has the earliest iat that Accepted has seen for each client since the last Doubt.
	clients map[string]int64
}

// A Result says what the holder of a cache must do after an Update.
type Result struct {
	Drop cache.Selection
	// KeysInDoubt says that a signing key may have been withdrawn.
	KeysInDoubt bool
}

// Version changes whenever a token's Standing may have.
func (l *Ledger) Version() uint64 { return l.version.Load() }

// Apply takes in an Update's changes, which arrived now.
func (l *Ledger) Apply(u *feed.Update, now time.Time) (result Result) {
	if len(u.Changes) == 0 {
		return result
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.version.Add(1)
	for _, c := range u.Changes {
		// An old change, as a new process or relay reads back, took effect long before it was heard.
		committed := time.UnixMilli(c.At).Add(feed.Lateness - u.Skew)
		heard, seenByPoller := earlier(now, committed), earlier(u.Sent, committed)
		if _, known := meanings[c.Kind]; !known || c.Kind == feed.ClientEdited && !l.hadName(c.Who, c.At) {
			c = feed.Change{Kind: feed.Doubt, At: c.At}
		}
		if c.StalesRules() {
			l.rulesStale = later(l.rulesStale, seenByPoller)
		}
		if c.Kind == feed.ResourceChanged {
			heard = seenByPoller
		}
		if l.put(c, heard) {
			l.touch(c, heard, &result)
		}
		// A user's revocation also counts for the tokens that do not say whose they are.
		if c.Who != "" && c.Until > 0 && meanings[c.Kind].about == aUser && c.Kind != feed.OfflineRevoked {
			c.Who = someUser
			l.put(c, heard)
		}
		if len(l.entries) > maxEntries {
			l.fold(&result)
		}
	}
	return result
}

// put merges a change into its entry, and reports whether that altered the entry.
func (l *Ledger) put(c feed.Change, heard time.Time) bool {
	k := key{c.Kind, c.Who, c.Which}
	old := l.entries[k]
	e := entry{at: max(old.at, c.At), until: max(old.until, c.Until), heard: later(old.heard, heard)}
	if liftable := meanings[c.Kind].liftable; liftable && c.At > old.at {
		e.until = c.Until
	} else if liftable && c.At < old.at {
		e.until = old.until
	}
	if l.entries == nil {
		l.entries = map[key]entry{}
	}
	l.entries[k] = e
	return e != old
}

// touch adds the cached allows that a change bears on.
func (l *Ledger) touch(c feed.Change, heard time.Time, result *Result) {
	drop := &result.Drop
	switch about := meanings[c.Kind].about; {
	case c.Who == "":
		drop.All = true
	case about == aToken:
		drop.TokenIDs = append(drop.TokenIDs, c.Who)
	case about == aSession:
		drop.Sessions = append(drop.Sessions, c.Who)
	case about == aUser:
		drop.Subjects, l.anyUser = append(drop.Subjects, c.Who), later(l.anyUser, heard)
	case about == aClient:
		drop.Clients = append(drop.Clients, c.Who)
	case about == aResource:
		drop.Resources = append(drop.Resources, c.Who)
	default:
		drop.All = true
	}
	if c.Kind == feed.Doubt {
		result.KeysInDoubt, l.clients = true, nil
	}
}

// fold makes room by replacing the older half of the entries with a few that cover everyone. Those put
// in doubt every answer from before the entries were heard, and every token as old as one that they refused.
func (l *Ledger) fold(result *Result) {
	times := make([]int64, 0, len(l.entries))
	for _, e := range l.entries {
		times = append(times, e.at)
	}
	slices.Sort(times)
	median := times[len(times)/2]
	for k, e := range l.entries {
		if e.at > median || k.who == "" && k.which == "" {
			continue
		}
		delete(l.entries, k)
		switch {
		case k.kind == feed.ResourceChanged:
			l.put(feed.Change{Kind: feed.RulesChanged, At: e.at}, e.heard)
			l.rulesStale = later(l.rulesStale, e.heard)
		case isRoleLoss(k.kind): // Keycloak would not refuse these tokens.
			l.put(feed.Change{Kind: feed.UnknownRoleLost, At: e.at, Until: e.until}, e.heard)
		default:
			l.put(feed.Change{Kind: feed.Forgotten, At: e.at, Until: e.until}, e.heard)
		}
	}
	result.Drop.All = true
}

// Accepted notes a token that Keycloak accepted, or that is verified.
func (l *Ledger) Accepted(t *Token) {
	l.mu.RLock()
	first, known := l.clients[t.Client]
	l.mu.RUnlock()
	if known && first <= t.Issued || t.Issued == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.clients == nil || len(l.clients) >= maxClients {
		l.clients = map[string]int64{}
	}
	l.clients[t.Client] = t.Issued
}

// hadName reports whether a client had this id before an edit. The event gives only the new id, and
// the tokens of a client that was renamed carry the old one.
func (l *Ledger) hadName(client string, edited int64) bool {
	first, known := l.clients[client]
	return known && first+time.Second.Milliseconds() <= edited
}

// Covers reports whether a copy of the rules whose reading began at that time is still right for a
// resource. With "" it asks whether the copy is right for any.
func (l *Ledger) Covers(read time.Time, resource string) bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return read.After(l.rulesStale) && read.After(l.entries[key{kind: feed.ResourceChanged, who: resource}].heard)
}

// Changes returns changes from which another Ledger learns what this one knows of events since a time.
func (l *Ledger) Changes(since time.Time) (changes []feed.Change) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for k, e := range l.entries {
		if max(e.at, e.until) >= since.UnixMilli() {
			changes = append(changes, feed.Change{Kind: k.kind, Who: k.who, Which: k.which, At: e.at, Until: e.until})
		}
	}
	return changes
}

// Len counts the changes that are remembered.
func (l *Ledger) Len() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return len(l.entries)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
