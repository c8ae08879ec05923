package stream

import (
	"context"
	"strconv"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
)

const (
	heartbeatEvery  = 400 * time.Millisecond // while the Source delivers nothing
	checkpointEvery = 30 * time.Second
	inspectEvery    = time.Second // whether the checkpoint is still of use

	maxStreamEntries = 2000      // some minutes' worth
	maxChangeBytes   = 256 << 10 // in one entry, roughly
)

// A writer is the goroutine of a Relay that talks to Valkey.
type writer struct {
	*Relay
	conn *conn

	seq      uint64
	position string // the id of entry seq
	digest   string // of the rules that every reader in step holds

	saved         time.Time // when the checkpoint was written
	savedPosition string
	inspected     time.Time
}

func (w *writer) run(ctx context.Context) {
	for {
		err := w.connectAndWrite(ctx)
		if ctx.Err() != nil {
			return
		}
		w.note(func() { w.failure = w.server.explain(err); w.status.Failures++ })
		select {
		case <-ctx.Done():
			return
		case <-redialPause():
		}
	}
}

func (w *writer) connectAndWrite(ctx context.Context) (err error) {
	if w.conn, err = w.server.connect(ctx); err != nil {
		return err
	}
	defer w.conn.close()
	for len(w.queue) > 0 { // These have waited for Valkey, and the checkpoint will cover them.
		<-w.queue
	}
	w.dropped.Store(true)
	for u := w.heartbeat(); ; {
		// Checked after u has left the queue, since u may vouch for an Update that was dropped before it.
		if w.dropped.Swap(false) {
			w.breakChain()
		}
		if err := w.publish(ctx, u); err != nil {
			return err
		}
		if err := w.keepCheckpoint(ctx); err != nil {
			return err
		}
		w.note(func() { w.failure, w.written = "", time.Now() })
		select {
		case <-ctx.Done():
			return ctx.Err()
		case u = <-w.queue:
		case <-time.After(heartbeatEvery):
			u = w.heartbeat()
		}
	}
}

// heartbeat shows that the relay lives, and vouches for nothing.
func (w *writer) heartbeat() (u feed.Update) {
	w.note(func() { u = feed.Update{Sent: time.Now(), Skew: w.skew, Fault: w.fault} })
	return u
}

// breakChain skips a number, which sends every reader to the checkpoint that is written next.
func (w *writer) breakChain() {
	if w.seq > 0 {
		w.seq++
	}
	w.digest, w.saved = "", time.Time{}
}

// publish writes an Update as one entry or several. Only the last one vouches.
func (w *writer) publish(ctx context.Context, u feed.Update) error {
	for n := fitting(u.Changes); n < len(u.Changes); n = fitting(u.Changes) {
		if err := w.add(ctx, &message{Update: feed.Update{Changes: u.Changes[:n], Sent: u.Sent, Skew: u.Skew}}); err != nil {
			return err
		}
		u.Changes = u.Changes[n:]
	}
	m := &message{Update: u}
	if u.Rules != nil {
		if m.Digest = digest(u.Rules.Data); m.Digest == w.digest {
			m.Update.Rules = &feed.Rules{Read: u.Rules.Read}
		}
		w.digest = m.Digest
	}
	return w.add(ctx, m)
}

// fitting returns how many of the changes go into one entry.
func fitting(changes []feed.Change) int {
	const overhead = 100 // names, kind and times
	size := 0
	for i, c := range changes {
		if size += overhead + len(c.Who) + len(c.Which); size > maxChangeBytes {
			return max(i, 1)
		}
	}
	return len(changes)
}

func (w *writer) add(ctx context.Context, m *message) error {
	w.seq++
	m.Version, m.Relay, m.Seq = version, w.id, w.seq
	sealed, err := seal(w.key, w.stream, m)
	if err != nil {
		return err
	}
	w.position, err = w.conn.do(ctx, "XADD", w.stream, "MAXLEN", "~", strconv.Itoa(maxStreamEntries), "*", field, sealed).ToString()
	if err == nil {
		w.note(func() { w.status.Messages++ })
	}
	return err
}

// keepCheckpoint writes a checkpoint if one is due, or if a reader could not start from the last.
func (w *writer) keepCheckpoint(ctx context.Context) error {
	key := checkpointKey(w.stream, w.id)
	if time.Since(w.saved) < checkpointEvery {
		if time.Since(w.inspected) < inspectEvery {
			return nil
		}
		w.inspected = time.Now()
		if usable, err := w.inspect(ctx, key); usable || err != nil {
			return err
		}
	}
	m := &message{Version: version, Relay: w.id, Seq: w.seq, Position: w.position}
	if m.Update, m.Since = w.summary(); m.Update.Rules != nil {
		m.Digest = digest(m.Update.Rules.Data)
	}
	sealed, err := seal(w.key, key, m)
	if err != nil {
		return err
	}
	if err := w.conn.do(ctx, "SET", key, sealed, "PX", strconv.FormatInt(maxAge.Milliseconds(), 10)).Error(); err != nil {
		return err
	}
	w.saved, w.savedPosition = time.Now(), w.position
	w.note(func() { w.status.Checkpoints++ })
	return nil
}

// inspect reports whether the checkpoint is there, and the stream still reaches back to it.
func (w *writer) inspect(ctx context.Context, key string) (usable bool, err error) {
	if exists, err := w.conn.do(ctx, "EXISTS", key).AsBool(); !exists {
		return false, err
	}
	entries, err := w.conn.do(ctx, "XRANGE", w.stream, w.savedPosition, w.savedPosition).ToArray()
	return len(entries) > 0, err
}
