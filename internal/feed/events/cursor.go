package events

import (
	"maps"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

const (
	// overlap is how long each span is read again. An event becomes visible only when its transaction
	// commits, which was measured at up to 0.7 seconds after its time.
	overlap = 2 * time.Second
	// clockError is how wrong our idea of Keycloak's clock may be, since a token's iat is in whole seconds.
	clockError = time.Second
	// Every sweepEvery, a poll reaches back by feed.Lateness, for the rare slow transaction.
	sweepEvery = 5 * time.Second
	maxSeen    = 200_000
)

// A cursor knows where the next poll must start, and which events have been seen. Keycloak's ids are
// random, so they show no gaps.
type cursor struct {
	settled   time.Time // the start of the latest poll that ended at least an overlap ago
	unsettled []span
	swept     time.Time
	seen      map[string]int64 // the times of events, by id
}

type span struct{ start, end time.Time }

// next returns the time from which a poll that starts now must read. Counting the overlap from a poll's
// end makes it hold even when Keycloak was frozen during that poll.
func (c *cursor) next(now time.Time) time.Time {
	for len(c.unsettled) > 0 && now.Sub(c.unsettled[0].end) >= overlap {
		c.settled, c.unsettled = c.unsettled[0].start, c.unsettled[1:]
	}
	from := c.settled.Add(-clockError)
	if now.Sub(c.swept) >= sweepEvery {
		c.swept, from = now, from.Add(-feed.Lateness)
	}
	return from
}

// done notes a poll that read everything.
func (c *cursor) done(poll span) {
	if c.settled.IsZero() {
		c.settled = poll.start
	}
	c.unsettled = append(c.unsettled, poll)
}

// isNew reports whether the event has not been seen. Seeing one twice only drops some allows again.
func (c *cursor) isNew(e *event) bool {
	if _, seen := c.seen[e.ID]; seen && e.ID != "" {
		return false
	}
	if c.seen == nil || len(c.seen) >= maxSeen {
		c.seen = map[string]int64{}
	}
	c.seen[e.ID] = e.Time
	return true
}

// forget drops the ids of events that no later poll will read.
func (c *cursor) forget(stamp func(time.Time) int64) {
	oldest := stamp(c.settled.Add(-feed.Lateness - 2*clockError))
	maps.DeleteFunc(c.seen, func(_ string, at int64) bool { return at < oldest })
}
