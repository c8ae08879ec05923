package stream

import (
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// A chain is what a reader knows of one relay's messages.
type chain struct {
	relay string
	// Every change up to message seq has been delivered, back to since. It is 0 until a checkpoint is read.
	seq   uint64
	since time.Time
	// seen is the highest number met. The chain has a gap while that is above seq.
	seen uint64
	met  time.Time // when a message last arrived

	// These are the latest values in the messages up to seq.
	sent, through time.Time
	fault         *feed.Fault
	rules         *feed.Rules
	digest        string

	replayed uint64    // the checkpoint from which the stream was last replayed
	refetch  time.Time // no checkpoint is fetched before this
}

func recent(t, now time.Time) bool { return now.Sub(t) <= feed.MaxLag }

// alive reports whether the reader is in step with the relay, up to a recent message.
func (c *chain) alive(now time.Time) bool { return c.seq >= c.seen && recent(c.sent, now) }

// vouches reports whether the relay also reads Keycloak.
func (c *chain) vouches(now time.Time) bool {
	return c.alive(now) && c.fault == nil && recent(c.through, now)
}

// advance takes in the next message, or a checkpoint.
func (c *chain) advance(m *message) {
	u := &m.Update
	c.seq = m.Seq
	if !u.Through.IsZero() {
		c.through, c.fault = u.Through, nil
	}
	if u.Fault != nil {
		c.fault = u.Fault
	}
	switch {
	case u.Rules == nil:
	case len(u.Rules.Data) > 0:
		c.rules, c.digest = u.Rules, m.Digest
	case c.rules != nil && m.Digest == c.digest:
		c.rules = &feed.Rules{Read: u.Rules.Read, Data: c.rules.Data}
	}
}
