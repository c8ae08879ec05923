package umaauthz

import (
	"context"
	"log/slog"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// SyncStatus describes the feed of Keycloak's changes.
type SyncStatus struct {
	Mode SyncMode `json:"mode"`
	// State is "live", or else "starting", "behind", "off", "forbidden" or "down". In those five,
	// checks work as with SyncOff, except that the revocations that are known still hold.
	State   string    `json:"state"`
	Problem string    `json:"problem,omitempty"` // why it is not live, and what to change
	Through time.Time `json:"through,omitzero"`  // every event up to this time has been read
	Changes int       `json:"changes"`           // how many revocations and doubts are remembered

	Local *LocalStatus `json:"local,omitempty"` // nil unless the mode is SyncLocal
}

// LocalStatus describes the decisions in process.
type LocalStatus struct {
	On        bool      `json:"on"`
	Problem   string    `json:"problem,omitempty"` // why every check goes to Keycloak
	RulesRead time.Time `json:"rulesRead,omitzero"`
	// Samples counts the local decisions that were put to Keycloak too, and Differences those that it
	// answered otherwise.
	Samples     uint64 `json:"samples"`
	Differences uint64 `json:"differences"`
}

// status returns nil on a nil follower.
func (f *follower) status() *SyncStatus {
	if f == nil {
		return nil
	}
	n, now := f.news.Load(), time.Now()
	s := &SyncStatus{Mode: f.mode, State: string(feed.Live), Through: n.through, Changes: f.ledger.Len()}
	switch {
	case n.fault != nil:
		s.State, s.Problem = string(n.fault.State), safeDetail(n.fault.Detail, "")
	case n.through.IsZero():
		s.State, s.Problem = string(feed.Starting), "the events of the past have not been read yet"
	case !n.live(now):
		s.State, s.Problem = string(feed.Behind), "the latest news is more than "+feed.MaxLag.String()+" old: Keycloak is slow, or has more events than can be read"
	}
	if f.local != nil {
		problem := safeDetail(f.whyNotLocal(n, "", now), "")
		s.Local = &LocalStatus{
			On: problem == "", Problem: problem, RulesRead: n.rules.Read, Samples: f.local.samples.Load(), Differences: f.local.differences.Load(),
		}
	}
	return s
}

// report logs one warning for each spell in which the feed, or the copy of the rules, is of no use.
func (f *follower) report(ctx context.Context) {
	const (
		every = 500 * time.Millisecond
		// calm is how long all must be well for a spell to end, so that a feed that flaps warns once.
		calm = 10 * time.Second
		// patience is how long the start, or a reading of the rules, may take without a warning.
		patience = 30 * time.Second
	)
	warned := map[string]bool{} // the states of this spell
	lastGood, lastBad := time.Now(), time.Time{}
	for tick := time.NewTicker(every); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		s, now := f.status(), time.Now()
		live := s.State == string(feed.Live)
		if live && (s.Local == nil || s.Local.On) {
			if lastGood = now; len(warned) > 0 && now.Sub(lastBad) >= calm {
				clear(warned)
				f.logger.Info("Keycloak's changes are followed again")
			}
			continue
		}
		overdue := now.Sub(lastGood) >= patience
		switch lastBad = now; {
		case warned[s.State]:
		case !live && (overdue || s.State != string(feed.Starting)):
			level := slog.LevelWarn
			if delete(warned, string(feed.Live)); len(warned) > 0 {
				level = slog.LevelInfo
			}
			warned[s.State] = true
			f.logger.Log(ctx, level, "Keycloak's changes are not followed, so an allow can outlive a revocation by the cache's TTL", "state", s.State, "problem", s.Problem)
		case live && len(warned) == 0 && (overdue || f.news.Load().rulesError != ""):
			warned[s.State] = true
			f.logger.Warn("no decision is made in process, so each goes to Keycloak", "problem", s.Local.Problem)
		}
	}
}
