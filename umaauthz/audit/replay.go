package audit

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/umaauthz/rbac/internal/trail/spool"
)

const (
	lookEvery = 2 * time.Second        // how often to look for events that other processes have spooled
	lastTry   = 600 * time.Millisecond // how long Close waits for one write of a replay
	slowTry   = 5 * time.Second        // the same, once a replay has succeeded and this process's own events remain
	waveBytes = 3 << 20                // of files that are replayed together to a sink that takes several writes
	courtesy  = 200 * time.Millisecond // how long Close goes on replaying for other processes
)

// replayer sends spooled events to a lane's sink, on a goroutine of its own.
type replayer struct {
	*spooler
	stop      context.CancelFunc
	progress  chan struct{} // a write has succeeded
	finishing chan struct{} // closed when the lane has ended
	done      chan struct{}

	damageWarn, versionWarn, fileWarn throttle
}

// parcel is a segment with its events.
type parcel struct {
	spool.Segment
	events []Event
}

func startReplayer(ctx context.Context, s *spooler) *replayer {
	ctx, stop := context.WithCancel(ctx)
	r := &replayer{spooler: s, stop: stop, progress: make(chan struct{}, 1), finishing: make(chan struct{}), done: make(chan struct{})}
	go r.run(ctx)
	return r
}

func (r *replayer) run(ctx context.Context) {
	defer close(r.done)
	for pause, last := firstPause, false; ctx.Err() == nil; {
		wait, stored := lookEvery, r.stored
		if r.replayAll(ctx) {
			pause = firstPause
		} else {
			wait, stored = firstPause/2+rand.N(pause), nil //nolint:gosec // Jitter needs no secrecy.
			pause = min(2*pause, maxPause)
		}
		if last {
			return
		}
		select {
		case <-time.After(wait):
		case <-stored:
		case <-r.finishing:
			last = true
		}
	}
}

// finish goes on replaying as long as the sink keeps taking this process's events. It spends only a
// moment on those of other processes, so that they do not delay the exit of a short-lived program.
func (r *replayer) finish() {
	close(r.finishing)
	for start, wait := time.Now(), lastTry; wait > 0; {
		select {
		case <-r.progress:
			if r.owes() {
				wait = slowTry
			} else if wait = lastTry; time.Since(start) >= courtesy {
				wait = 0
			}
		case <-time.After(wait):
			wait = 0
		case <-r.done:
			wait = 0
		}
	}
	r.stop()
	<-r.done
}

// owes reports whether this process has spooled more than it has replayed.
func (r *replayer) owes() bool {
	tally := r.lane.stats()
	return tally.Spooled > tally.Replayed+r.evicted.Load()
}

// replayAll replays every segment, and reports whether the sink took them all. It seals open segments
// only after the sealed ones are delivered, so that retries during an outage do not create many tiny
// files.
func (r *replayer) replayAll(ctx context.Context) bool {
	if !r.replaySealed(ctx) {
		return false
	}
	found, err := r.files.SealIdle()
	r.report(err)
	if found && !r.replaySealed(ctx) {
		return false
	}
	r.diverting.Store(false) // even if another process replayed the events
	return true
}

func (r *replayer) replaySealed(ctx context.Context) bool {
	var parcels []parcel
	events, size := 0, int64(0)
	for segment, err := range r.files.Sealed() {
		if ctx.Err() != nil {
			return false
		}
		if err != nil {
			r.report(err)
			continue
		}
		p := unpack(segment)
		parcels = append(parcels, p)
		events, size = events+len(p.events), size+p.Size
		if size >= waveBytes || r.lane.writers == 1 && events >= batchSize/2 {
			if !r.replay(ctx, parcels) {
				return false
			}
			parcels, events, size = nil, 0, 0
		}
	}
	return r.replay(ctx, parcels)
}

func unpack(segment spool.Segment) parcel {
	p := parcel{Segment: segment}
	for _, record := range segment.Records {
		var e storedEvent
		if json.Unmarshal(record, &e) != nil || e.ID == (ID{}) {
			p.Damaged++
			continue
		}
		p.events = append(p.events, Event(e))
	}
	p.Records = nil // They would keep the whole file in memory.
	return p
}

// replay writes the parcels' events, and removes their files only when none needs another try.
func (r *replayer) replay(ctx context.Context, parcels []parcel) bool {
	var events []Event
	for _, p := range parcels {
		events = append(events, p.events...)
	}
	var refused sync.Map // of IDs
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(r.lane.writers)
	for batch := range slices.Chunk(events, batchSize) {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return r.write(ctx, batch, &refused)
		})
	}
	if group.Wait() != nil {
		return false
	}
	for _, p := range parcels {
		r.settle(p, &refused)
	}
	if len(events) > 0 {
		r.diverting.Store(false)
		signal(r.progress)
	}
	return true
}

// write sends one batch, and fails unless the sink stored or refused every event. It adds the IDs
// of refused events to refused.
func (r *replayer) write(ctx context.Context, batch []Event, refused *sync.Map) error {
	l := r.lane
	err := guard(func() error { return l.sink.Write(ctx, batch) })
	if refusal, ok := errors.AsType[*RefusedError](err); ok {
		events := refusal.among(batch)
		for i := range events {
			refused.Store(events[i].ID, nil)
		}
		l.warn(&l.refuseWarn, "audit write refused", events, refusal)
		l.record(Stats{LastError: describe(refusal)})
		return nil
	}
	if err == nil {
		l.record(Stats{})
	} else if ctx.Err() == nil {
		l.record(Stats{LastError: describe(err)})
		// A short-lived program warns only once, as it closes.
		if time.Since(l.queue.started) > patience && !l.queue.isClosing() {
			l.warn(&l.failWarn, "audit write failed", batch, err)
		}
	}
	return err
}

// settle removes a delivered file. If several processes delivered it, only the one that removes it
// counts its events.
func (r *replayer) settle(p parcel, refused *sync.Map) {
	first, err := r.files.Remove(p.Segment)
	r.report(err)
	if !first {
		return
	}
	outcome := Stats{Replayed: count(p.events), Damaged: uint64(p.Damaged)} //nolint:gosec // A count.
	for i := range p.events {
		if _, ok := refused.Load(p.events[i].ID); ok {
			outcome.Refused++
		}
	}
	outcome.Written = outcome.Replayed - outcome.Refused
	r.lane.count(outcome)
	if p.Damaged > 0 && r.damageWarn.allow() {
		r.lane.queue.log.Warn("audit spool damaged: torn or corrupt records were skipped", "file", p.Path, "records", p.Damaged)
	}
}

func (r *replayer) report(err error) {
	if err == nil {
		return
	}
	r.lane.count(Stats{SpoolErrors: 1})
	warnings := &r.fileWarn
	if errors.Is(err, spool.ErrVersion) {
		warnings = &r.versionWarn
	}
	if warnings.allow() {
		r.lane.queue.log.Warn("audit spool file left in place", "error", describe(err))
	}
}
