package audit

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"log/slog"
	"sync"
	"time"
)

const (
	defaultCapacity = 100_000
	linger          = 50 * time.Millisecond // how long an event waits for others to share its write
)

// Options tune a [Queue]. The zero value is ready for use.
type Options struct {
	// Logger gets the warnings. The default is slog.Default().
	Logger *slog.Logger
	// Capacity is how many events may wait for one sink. The default is 100,000.
	// Memory is taken only as events wait.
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
	hurryAt  int // with this many events in the inbox, the queue stops waiting for more
	log      *slog.Logger
	lanes    []*lane
	dropWarn throttle
	started  time.Time

	wake    chan struct{}      // the inbox is no longer empty
	hurry   chan struct{}      // the inbox has reached hurryAt
	closing chan struct{}      // closed when Close begins
	done    chan struct{}      // closed when the goroutines have ended
	abort   context.CancelFunc // ends the sinks' context

	closeOnce sync.Once
	closeErr  error

	mu      sync.Mutex // also guards each lane's tally
	inbox   backlog
	waiting int    // events added and not yet in the lanes
	dropped uint64 // events that Add turned away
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
	q.hurryAt = min(batchSize, (q.capacity+1)/2)
	for _, sink := range sinks {
		q.lanes = append(q.lanes, newLane(q, sink))
	}
	go q.run(ctx)
	return q
}

// Add queues an event. It never waits for a sink: when the queue is full or closed, it drops
// the event and counts it.
func (q *Queue) Add(e Event) {
	if len(q.lanes) == 0 {
		return
	}
	e.clip()
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	q.mu.Lock()
	if q.closed || q.full() {
		q.dropped++
		q.mu.Unlock()
		signal(q.wake) // the warning is written off the caller's path
		return
	}
	if e.ID == (ID{}) {
		// An ObjectID has five random bytes and a counter of three. Here all eight are one number, so
		// that the counter carries into the random part instead of repeating.
		q.serial++
		binary.BigEndian.PutUint32(e.ID[:4], uint32(e.Time.Unix())) //nolint:gosec // ObjectIDs wrap in 2106.
		binary.BigEndian.PutUint64(e.ID[4:], q.serial)
	}
	q.inbox.push(&e)
	q.waiting++
	waiting := q.waiting
	q.mu.Unlock()
	if waiting == 1 {
		signal(q.wake)
	}
	if waiting == q.hurryAt {
		signal(q.hurry)
	}
}

// full reports whether no sink has room for another event.
func (q *Queue) full() bool {
	for _, l := range q.lanes {
		if q.waiting+l.tally.Queued < q.capacity {
			return false
		}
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
		s.Dropped = max(s.Dropped, l.tally.Dropped)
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
	return s
}
