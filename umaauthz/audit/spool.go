package audit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/trail/spool"
)

const (
	defaultSpoolBytes = 256 << 20
	spoolShare        = 16          // one subject's events past this part of the spool are surplus
	maxCounted        = 4096        // subjects whose share of the spool is known
	patience          = time.Second // how long an event waits in memory for a sink that has a spool
)

var errBehind = errors.New("the destination is not keeping up")

// SpoolOptions say where [WithSpool] keeps events.
type SpoolOptions struct {
	// Dir is a private folder, made when first needed. Processes and destinations may share it.
	Dir string
	// Destination names where the sink writes, without any secret. Events are replayed only
	// to a sink with the same Destination.
	Destination string
	// MaxBytes limits the total size of this destination's files. The default is 256 MiB.
	MaxBytes int64
}

// WithSpool wraps a sink for [NewQueue], so that events are saved to disk if the sink fails or does
// not take them within a second. This queue, or any other with the same options, sends them to the
// sink later.
//
// The sink must be safe for concurrent use, and must never store an ID twice, whichever
// process sends it.
func WithSpool(sink Sink, opts SpoolOptions) Sink { return spooledSink{sink, opts} }

type spooledSink struct {
	Sink
	opts SpoolOptions
}

// storedEvent is a record of the spool: an Event as JSON, without MarshalJSON's costly escapes.
type storedEvent Event

// spooler is the part of a lane that writes to disk, and replays from there.
type spooler struct {
	lane  *lane
	files *spool.Spool

	// diverting sends batches straight to disk. A failed write sets it, and a good one clears it.
	diverting   atomic.Bool
	lastWritten atomic.Int64  // when a write last succeeded, since the queue started
	evicted     atomic.Uint64 // events that were removed from disk to make room
	stored      chan struct{} // the disk has more events
	saved       chan struct{} // closed when the lane has ended, and holds no event that it could save

	crowdMu sync.Mutex
	crowd   chan struct{} // closed when the lane grows past half of its limit, and then replaced

	mu        sync.Mutex // held while a batch is stored
	full      bool       // the latest failure was for lack of room
	share     int64
	spooledBy map[string]int64 // bytes of each subject since the spool was last empty
	record    bytes.Buffer
	lines     []byte
	diskWarn  throttle
}

func newSpooler(l *lane, opts SpoolOptions) *spooler {
	maxBytes := cmp.Or(max(opts.MaxBytes, 0), defaultSpoolBytes)
	return &spooler{
		lane:  l,
		files: spool.New(opts.Dir, opts.Destination, maxBytes),
		crowd: make(chan struct{}), stored: make(chan struct{}, 1), saved: make(chan struct{}),
		share: maxBytes / spoolShare, spooledBy: map[string]int64{},
	}
}

// deliver gives the sink until the batch is due to take it, and otherwise saves the batch to disk. What
// the disk does not take waits in memory, as it would without a spool.
func (s *spooler) deliver(ctx context.Context, b *batch) {
	l := s.lane
	if !s.diverting.Load() && ctx.Err() == nil {
		err := s.writeBy(ctx, b.events, l.queue.started.Add(b.tickets[0].due))
		now := time.Since(l.queue.started)
		if err == nil {
			s.lastWritten.Store(int64(now))
			return
		}
		// One late write among others that succeed is no reason to stop writing.
		if late := now >= b.tickets[0].due; !late || now-time.Duration(s.lastWritten.Load()) > patience/2 {
			s.diverting.Store(true)
		}
		l.record(Stats{LastError: describe(err)})
		if !l.queue.isClosing() { // During Close, finish logs one summary instead.
			l.warn(&l.failWarn, "audit write failed", b.events, err)
		}
	}
	if !s.store(b) {
		l.deliver(ctx, b, s.store)
	}
}

// writeBy tries once to write the batch. It gives up at the time due, or when the lane is half full.
func (s *spooler) writeBy(ctx context.Context, batch []Event, due time.Time) error {
	s.crowdMu.Lock()
	crowd := s.crowd
	s.crowdMu.Unlock()
	if !time.Now().Before(due) || s.crowded() {
		return errBehind
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		select {
		case <-crowd:
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
		}
	}()
	return s.lane.write(ctx, batch)
}

func (s *spooler) crowded() bool {
	l := s.lane
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.load > max(l.queue.room.limit/2, l.queue.room.least)
}

// noteGrowth ends the writes under way if the lane is now crowded.
func (s *spooler) noteGrowth() {
	if s.crowded() {
		s.crowdMu.Lock()
		defer s.crowdMu.Unlock()
		close(s.crowd)
		s.crowd = make(chan struct{})
	}
}

// finish runs after the lane's last batch. It ends the replay, and warns of events that stay on disk.
func (s *spooler) finish(r *replayer) {
	s.files.Seal()
	close(s.saved)
	r.finish()
	if tally := s.lane.stats(); r.owes() && s.files.Bytes() > 0 {
		s.lane.queue.log.Warn("audit events spooled for a later run", "events", tally.Spooled-tally.Replayed-s.evicted.Load(),
			"error", cmp.Or(tally.LastError, errBehind.Error()))
	}
}
