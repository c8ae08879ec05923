package stream

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/umaauthz/rbac/internal/feed"
)

const (
	reviewEvery = 250 * time.Millisecond
	// XREAD takes these.
	entriesPerRead = "64"
	blockMillis    = "1000"
	newEntriesOnly = "$"

	// After fetching a checkpoint, a reader waits before it fetches that relay's again. The wait grows
	// with the size, so that a fleet that is out of step does not swamp Valkey.
	refetchAfter   = 100 * time.Millisecond
	refetchPerByte = 200 * time.Nanosecond
)

func init() { feed.OpenStream = Open }

type source struct {
	server  *server
	stream  string
	trusted []ed25519.PublicKey
}

// Open returns the Source that reads a stream. It checks the options, and sends nothing.
func Open(opts feed.StreamOptions) (feed.Source, error) {
	server, badURL := parseServer(opts.URL, opts.CAFile)
	trusted, badKeys := parsePublicKeys(opts.PublicKeys)
	if err := errors.Join(badURL, badKeys); err != nil {
		return nil, err
	}
	return &source{server, streamKey(opts.Realm, opts.ResourceServer), trusted}, nil
}

// A reader fetches entries and checkpoints, and hands those that a relay has signed to its follower.
type reader struct {
	*source
	follower *follower
	tick     <-chan time.Time

	conn     *conn
	position string // the id of the last entry read
}

// Run implements feed.Source.
func (s *source) Run(ctx context.Context, deliver func(feed.Update)) {
	r := &reader{source: s, follower: newFollower(deliver, time.Now()), tick: time.Tick(reviewEvery)}
	for {
		err := r.connectAndRead(ctx)
		if ctx.Err() != nil {
			return
		}
		r.follower.disconnected(s.server.explain(err), time.Now())
		r.await(func() {
			select {
			case <-ctx.Done():
			case <-redialPause():
			}
		})
	}
}

// await makes a call that may hang. Meanwhile the follower goes on noticing that time passes.
func (r *reader) await(call func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		call()
	}()
	for {
		select {
		case <-done:
			return
		case <-r.tick:
			r.follower.review(time.Now())
		}
	}
}

func (r *reader) connectAndRead(ctx context.Context) (err error) {
	if r.await(func() { r.conn, err = r.server.connect(ctx) }); err != nil {
		return err
	}
	defer r.conn.close()
	for r.position = newEntriesOnly; err == nil; {
		err = r.read(ctx)
	}
	return err
}

// read takes in the next entries.
func (r *reader) read(ctx context.Context) (err error) {
	var streams map[string][]valkey.XRangeEntry
	r.await(func() {
		streams, err = r.conn.do(ctx, "XREAD", "COUNT", entriesPerRead, "BLOCK", blockMillis, "STREAMS", r.stream, r.position).AsXRead()
	})
	if valkey.IsValkeyNil(err) {
		if r.follower.silent(r.stream, time.Now()) {
			r.position = newEntriesOnly // A stream that was made anew may have lower ids.
		}
		return nil
	}
	for _, entry := range streams[r.stream] {
		r.position = entry.ID
		m, refusal := unseal(r.trusted, r.stream, entry.FieldValues[field], time.Now())
		if refusal != nil {
			r.follower.cause = "an entry of the stream was refused: " + refusal.Error()
			continue
		}
		if c := r.follower.take(m, time.Now()); c != nil {
			if rewound, err := r.catchUp(ctx, c); rewound || err != nil {
				return err
			}
		}
	}
	return err
}

// catchUp fetches a relay's checkpoint, and goes back in the stream to the entry after it.
func (r *reader) catchUp(ctx context.Context, c *chain) (rewound bool, err error) {
	if time.Now().Before(c.refetch) {
		return false, nil
	}
	key, sealed := checkpointKey(r.stream, c.relay), ""
	r.await(func() { sealed, err = r.conn.do(ctx, "GET", key).ToString() })
	c.refetch = time.Now().Add(refetchAfter + time.Duration(len(sealed))*refetchPerByte)
	// A missing key, or one of another type, concerns this relay only.
	if _, answered := errors.AsType[*valkey.ValkeyError](err); answered {
		r.follower.cause = "the relay's checkpoint is missing, or may not be read"
		return false, nil
	} else if err != nil {
		return false, err
	}
	checkpoint, refusal := unseal(r.trusted, key, sealed, time.Now())
	if refusal != nil {
		r.follower.cause = "the relay's checkpoint was refused: " + refusal.Error()
		return false, nil
	}
	// Going forward would skip another relay's entries.
	if rewound = r.follower.resume(c, checkpoint) && precedes(checkpoint.Position, r.position); rewound {
		r.position = checkpoint.Position
	}
	return rewound, nil
}

// precedes compares the ids of two entries, each of which is a time and a count.
func precedes(a, b string) bool {
	var x, y [2]uint64
	_, errA := fmt.Sscanf(a, "%d-%d", &x[0], &x[1])
	_, errB := fmt.Sscanf(b, "%d-%d", &y[0], &y[1])
	return errA == nil && errB == nil && slices.Compare(x[:], y[:]) < 0
}
