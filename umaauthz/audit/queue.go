package audit

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"hash/maphash"
	"log/slog"
	"sync"
	"time"
)

const linger = 50 * time.Millisecond // how long an event waits for others to share its write

// Options tune a [Queue]. The zero value is ready for use.
type Options struct {
	// Logger gets the warnings. The default is slog.Default().
	Logger *slog.Logger
	// Capacity is how many events may wait for one sink. The default is 100,000.
	// Memory is taken only as events wait. The sinks share 24 MiB for them equally, so fewer fit if
	// they are large. A Capacity above the default raises that limit in proportion.
	Capacity int
}

// Stats counts a queue's events. With several sinks, each field shows the worst figure among them: the
// lowest for Written, and the highest for the others.
type Stats struct {
	Queued    int    `json:"queued"`              // waiting, or being written
	Written   uint64 `json:"written"`             // stored
	Dropped   uint64 `json:"dropped"`             // lost to a full or closed queue, or to a sink that kept panicking
	Refused   uint64 `json:"refused"`             // permanently refused by a sink
	LastError string `json:"lastError,omitempty"` // why a sink's latest write failed; empty again once one succeeds

	// The first two are parts of Dropped, for the same sink. The rest of it was lost to Close or to panics.
	DroppedAnonymous uint64 `json:"droppedAnonymous,omitempty"` // refusals of unknown callers, dropped for lack of room
	DroppedOverShare uint64 `json:"droppedOverShare,omitempty"` // events of the subjects that held the most, dropped for lack of room
	NoRoom           uint64 `json:"noRoom,omitempty"`           // events that [Queue.Keep] did not accept

	// These stay zero without [WithSpool].
	Spooled     uint64 `json:"spooled,omitempty"`     // put on disk by this queue
	Replayed    uint64 `json:"replayed,omitempty"`    // sent from disk, whichever process spooled them; each also counts as Written or Refused
	Damaged     uint64 `json:"damaged,omitempty"`     // torn or corrupt records that were skipped
	SpoolErrors uint64 `json:"spoolErrors,omitempty"` // failed writes to disk, and files that had to be left in place
	SpoolBytes  int64  `json:"spoolBytes,omitempty"`  // how much of the size limit is in use
}

// Queue carries events to sinks in the background. It is safe for concurrent use.
//
// Add puts an event in the inbox. One goroutine mends the inbox's events and copies them to
// a lane for each sink. Each lane has a goroutine of its own, so no sink waits for another.
type Queue struct {
	capacity int
	room     room
	seed     maphash.Seed
	log      *slog.Logger
	lanes    []*lane
	dropWarn throttle
	started  time.Time

	wake    chan struct{}      // the inbox is no longer empty
	hurry   chan struct{}      // the inbox holds enough for a write
	closing chan struct{}      // closed when Close begins
	done    chan struct{}      // closed when the goroutines have ended
	abort   context.CancelFunc // ends the sinks' context

	closeOnce sync.Once
	closeErr  error

	drainMu sync.Mutex // held while events move from the inbox to the lanes; taken before any other lock
	mender  *mender
	spare   inbox // takes the inbox's place meanwhile
	mended  []entry

	mu      sync.Mutex // also guards each lane's tally
	inbox   inbox
	waiting int    // events added and not yet in the lanes
	hurried bool   // hurry was signalled for this inbox
	dropped uint64 // events that Add turned away
	noRoom  uint64 // events that Keep turned away
	serial  uint64 // the last eight bytes of the latest ID
	closed  bool

	writtenOff bool // Close has made the counts final
}

// NewQueue starts a queue that writes every event to each of the sinks. End it with [Queue.Close].
func NewQueue(opts Options, sinks ...Sink) *Queue {
	ctx, abort := context.WithCancel(context.Background())
	var seed [8]byte
	_, _ = rand.Read(seed[:]) // never fails
	q := &Queue{
		capacity: cmp.Or(max(opts.Capacity, 0), defaultCapacity),
		log:      cmp.Or(opts.Logger, slog.Default()),
		wake:     make(chan struct{}, 1),
		hurry:    make(chan struct{}, 1),
		closing:  make(chan struct{}),
		done:     make(chan struct{}),
		abort:    abort,
		started:  time.Now(),
		serial:   binary.BigEndian.Uint64(seed[:]),
	}
	q.room, q.seed = newRoom(q.capacity, len(sinks)), maphash.MakeSeed()
	for _, sink := range sinks {
		q.lanes = append(q.lanes, newLane(q, sink))
	}
	go q.run(ctx)
	return q
}

// Add queues an event, and never waits for a sink. When a sink's queue is full, anonymous refusals are
// dropped first, and then the newest events of the subjects that have the most waiting. After Close,
// every event is dropped. [Stats] counts them all.
func (q *Queue) Add(e Event) { q.add(&e, false) }

// Keep is Add for an event that must not be dropped. If it returns true, every sink has room for the
// event, and no later one can take that room. Otherwise the event was not queued. One subject's kept
// events can fill only three quarters of the room, so that some is left for the others.
func (q *Queue) Keep(e Event) bool { return q.add(&e, true) }

func (q *Queue) add(e *Event, keep bool) bool {
	if len(q.lanes) == 0 {
		return false
	}
	e.clip()
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	var k keeper
	if keep {
		k = q.keeperOf(e)
	}
	q.mu.Lock()
	for q.inbox.holds(1) && !q.closed {
		// Callers have outrun the queue's goroutine. Only the lanes know which event matters least, so
		// this caller moves the inbox there instead of dropping its own.
		q.mu.Unlock()
		q.drain()
		q.mu.Lock()
	}
	switch {
	case keep && (q.closed || !q.reserve(k, q.room.weigh(e.memory()))):
		q.noRoom++
		q.mu.Unlock()
		return false
	case q.closed:
		q.dropped++
		q.mu.Unlock()
		return false
	}
	if e.ID == (ID{}) {
		// An ObjectID has five random bytes and a counter of three. Here all eight are one number, so
		// that the counter carries into the random part instead of repeating.
		q.serial++
		binary.BigEndian.PutUint32(e.ID[:4], uint32(e.Time.Unix())) //nolint:gosec // ObjectIDs wrap in 2106.
		binary.BigEndian.PutUint64(e.ID[4:], q.serial)
	}
	q.inbox.push(e, k)
	q.waiting++
	arrivals := len(q.inbox.arrivals)
	hurry := !q.hurried && (q.inbox.holds(4) || 2*arrivals >= q.capacity)
	q.hurried = q.hurried || hurry
	q.mu.Unlock()
	if arrivals == 1 {
		signal(q.wake)
	}
	if hurry {
		signal(q.hurry)
	}
	return true
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Stats returns the counts so far.
func (q *Queue) Stats() Stats {
	q.mu.Lock()
	defer q.mu.Unlock()
	var s Stats
	for i, l := range q.lanes {
		if i == 0 || l.tally.Written < s.Written {
			s.Written = l.tally.Written
		}
		s.Queued = max(s.Queued, l.tally.Queued)
		if l.tally.Dropped > s.Dropped {
			s.Dropped, s.DroppedAnonymous, s.DroppedOverShare = l.tally.Dropped, l.tally.DroppedAnonymous, l.tally.DroppedOverShare
		}
		s.Refused = max(s.Refused, l.tally.Refused)
		s.Spooled = max(s.Spooled, l.tally.Spooled)
		s.Replayed = max(s.Replayed, l.tally.Replayed)
		s.Damaged = max(s.Damaged, l.tally.Damaged)
		s.SpoolErrors = max(s.SpoolErrors, l.tally.SpoolErrors)
		if l.spool != nil {
			s.SpoolBytes = max(s.SpoolBytes, l.spool.files.Bytes())
		}
		s.LastError = cmp.Or(s.LastError, l.tally.LastError)
	}
	s.Queued += q.waiting
	s.Dropped += q.dropped
	s.NoRoom = q.noRoom
	return s
}
