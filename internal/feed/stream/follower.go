package stream

import (
	"cmp"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

// maxRelays is how many relays a reader follows at one time.
const maxRelays = 16

// A follower decides what to believe of the messages that relays have signed. It does no I/O.
type follower struct {
	deliver func(feed.Update)
	chains  map[string]*chain

	inTouch   bool      // some chain was alive at the last review
	nextFault time.Time // when to say again that none is
	cause     string    // the latest thing to go wrong

	// These are the latest that were delivered.
	skew      time.Duration
	through   time.Time
	rulesRead time.Time
	rulesBy   *chain
}

func newFollower(deliver func(feed.Update), now time.Time) *follower {
	return &follower{deliver: deliver, chains: map[string]*chain{}, nextFault: now.Add(feed.MaxLag)}
}

// take handles an entry of the stream. If that needs its relay's checkpoint, it returns the chain.
func (f *follower) take(m *message, now time.Time) (outOfStep *chain) {
	c := f.chain(m.Relay, now)
	if c == nil || m.Seq <= c.seq {
		return nil
	}
	isNew, isNext := m.Seq > c.seen, c.seq > 0 && m.Seq == c.seq+1
	c.seen, c.met = max(c.seen, m.Seq), now
	if isNext {
		c.advance(m)
		c.sent = m.Update.Sent
	}
	late := !recent(m.Update.Sent, now)
	if !isNext && c.seq > 0 {
		f.cause = "entries are missing from the stream; the relay's next checkpoint will make up for them"
	} else if late {
		f.cause = "the relay's messages arrive late; check the clocks, and Valkey's load"
	}
	f.review(now)
	switch {
	case isNext && c.alive(now):
		f.deliver(f.vouched(c, m, now))
	case (isNext || isNew) && len(m.Update.Changes) > 0:
		f.deliver(f.changes(c, m))
	}
	if isNext || late { // The sender of a late message may be long gone.
		return nil
	}
	return c
}

// resume takes in a checkpoint, and reports whether replaying the stream from it may close the gap.
func (f *follower) resume(c *chain, checkpoint *message) bool {
	if checkpoint.Seq > c.seq {
		c.advance(checkpoint)
		c.since, c.sent = checkpoint.Since, time.Time{} // The chain is not alive until its next message.
		f.deliver(f.changes(c, checkpoint))
	}
	if checkpoint.Seq <= c.replayed {
		return false
	}
	c.replayed = checkpoint.Seq
	return true
}

// changes returns the part of a message that is safe to deliver even out of order.
func (f *follower) changes(c *chain, m *message) feed.Update {
	u := feed.Update{Changes: m.Update.Changes, Sent: m.Update.Sent, Skew: m.Update.Skew}
	// Two relays' clocks differ, so one's change counts as later than the other's copy of the rules.
	if f.rulesBy != c && u.Sent.Before(f.rulesRead) {
		u.Sent = f.rulesRead
	}
	f.skew = u.Skew
	return u
}

// vouched returns the Update for the latest message of a chain that is alive. Unlike changes, it can
// also say how far the events have been read, and carry the rules.
func (f *follower) vouched(c *chain, m *message, now time.Time) feed.Update {
	u := f.changes(c, m)
	if !f.any(now, (*chain).vouches) {
		u.Fault = c.fault
	}
	if m.Update.Through.IsZero() {
		return u
	}
	// Of two relays, the one that has read further speaks for both.
	if m.Update.Through.After(f.through) {
		f.through = m.Update.Through
	} else if f.any(now, func(other *chain, now time.Time) bool { return other != c && other.vouches(now) }) {
		return u
	}
	u.From, u.Through, u.RulesError = m.Update.From, m.Update.Through, m.Update.RulesError
	if u.From.Before(c.since) {
		u.From = c.since
	}
	if c.rules != nil && c.rules.Read.After(f.rulesRead) {
		u.Rules, f.rulesRead, f.rulesBy = c.rules, c.rules.Read, c
	}
	return u
}

// review puts everything in doubt when the last chain breaks, and reports a Fault until one is alive.
func (f *follower) review(now time.Time) {
	if f.any(now, (*chain).alive) {
		f.inTouch, f.cause = true, ""
		return
	}
	u := feed.Update{Sent: now, Skew: f.skew}
	if f.inTouch {
		u.Changes = []feed.Change{{Kind: feed.Doubt, At: now.Add(f.skew).UnixMilli()}}
	} else if now.Before(f.nextFault) {
		return
	}
	u.Fault = &feed.Fault{State: feed.Down, Detail: cmp.Or(f.cause, "no message comes from a relay; check the relay, and that Valkey answers at this URL, with or without TLS as it says")}
	f.inTouch, f.nextFault = false, now.Add(reviewEvery/2)
	f.deliver(u)
}

// disconnected ends all trust at once, since Valkey may have restarted.
func (f *follower) disconnected(cause string, now time.Time) {
	for _, c := range f.chains {
		c.sent, c.replayed = time.Time{}, 0
	}
	f.cause, f.nextFault = cause, now
	f.review(now)
}

// silent notes that the stream has had no entry for a while, and reports whether all trust has ended.
func (f *follower) silent(stream string, now time.Time) bool {
	f.cause = "no relay writes to the stream " + stream + "; check that one runs, for this realm and resource server"
	if f.review(now); f.inTouch {
		return false
	}
	for _, c := range f.chains {
		c.replayed = 0
	}
	return true
}

func (f *follower) any(now time.Time, holds func(*chain, time.Time) bool) bool {
	for _, c := range f.chains {
		if holds(c, now) {
			return true
		}
	}
	return false
}

// chain finds or starts a relay's chain, or returns nil if there is no room. To forget a relay is
// safe, because its chain then needs a checkpoint again.
func (f *follower) chain(relay string, now time.Time) *chain {
	if c := f.chains[relay]; c != nil {
		return c
	}
	for id, c := range f.chains {
		if now.Sub(c.met) > maxAge || len(f.chains) >= maxRelays && !c.alive(now) {
			delete(f.chains, id)
		}
	}
	if len(f.chains) >= maxRelays {
		return nil
	}
	f.chains[relay] = &chain{relay: relay}
	return f.chains[relay]
}
