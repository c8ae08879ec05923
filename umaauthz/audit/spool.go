package audit

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/trail/spool"
)

const (
	defaultSpoolBytes = 256 << 20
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
	diverting atomic.Bool
	grown     chan struct{} // the lane has more events
	stored    chan struct{} // the disk has more events
	saved     chan struct{} // closed when the lane has ended, and holds no event that it could save

	// The lane's goroutine owns these.
	record   bytes.Buffer
	lines    []byte
	diskWarn throttle
}

func newSpooler(l *lane, opts SpoolOptions) *spooler {
	return &spooler{
		lane:  l,
		files: spool.New(opts.Dir, opts.Destination, cmp.Or(max(opts.MaxBytes, 0), defaultSpoolBytes)),
		grown: make(chan struct{}, 1), stored: make(chan struct{}, 1), saved: make(chan struct{}),
	}
}

// deliver gives the sink until due to take a batch, and otherwise saves the batch to disk. If the disk
// fails too, the batch waits in memory, as it would without a spool.
func (s *spooler) deliver(ctx context.Context, batch []Event, due time.Time) {
	l := s.lane
	if !s.diverting.Load() && ctx.Err() == nil {
		err := s.writeBy(ctx, batch, due)
		if err == nil {
			return
		}
		s.diverting.Store(true)
		l.record(Stats{LastError: describe(err)})
		if !l.queue.isClosing() { // During Close, finish logs one summary instead.
			l.warn(&l.failWarn, "audit write failed", batch, err)
		}
	}
	if !s.store(batch) {
		l.deliver(ctx, batch, s.store)
	}
}

// writeBy tries once to write the batch. It gives up at the time due, or when the lane is half full.
func (s *spooler) writeBy(ctx context.Context, batch []Event, due time.Time) error {
	if !time.Now().Before(due) || s.crowded() {
		return errBehind
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for late := time.After(time.Until(due)); !s.crowded(); {
			select {
			case <-s.grown:
			case <-late:
				return
			case <-ctx.Done():
				return
			}
		}
	}()
	return s.lane.write(ctx, batch)
}

func (s *spooler) crowded() bool { return s.lane.stats().Queued > max(s.lane.queue.capacity/2, 1) }

// store appends the batch to the spool, and reports whether that succeeded.
func (s *spooler) store(batch []Event) bool {
	s.lines = s.lines[:0]
	encoder := json.NewEncoder(&s.record)
	for i := range batch {
		s.record.Reset()
		_ = encoder.Encode((*storedEvent)(&batch[i])) // a mended event always encodes
		s.lines = spool.AppendRecord(s.lines, bytes.TrimSpace(s.record.Bytes()))
	}
	if err := s.files.Append(s.lines); err != nil {
		s.lane.count(Stats{SpoolErrors: 1})
		if s.diskWarn.allow() {
			s.lane.queue.log.Warn("audit spool not written: events wait in memory; check the folder, its disk and the size limit", "error", describe(err))
		}
		return false
	}
	s.lane.count(Stats{Queued: len(batch), Spooled: count(batch)})
	signal(s.stored)
	return true
}

// finish runs after the lane's last batch. It ends the replay, and warns of events that stay on disk.
func (s *spooler) finish(r *replayer) {
	s.files.Seal()
	close(s.saved)
	r.finish()
	if tally := s.lane.stats(); r.owes() && s.files.Bytes() > 0 {
		s.lane.queue.log.Warn("audit events spooled for a later run", "events", tally.Spooled-tally.Replayed,
			"error", cmp.Or(tally.LastError, errBehind.Error()))
	}
}
