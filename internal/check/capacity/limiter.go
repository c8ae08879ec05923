package capacity

import (
	"container/list"
	"context"
	"errors"
	"maps"
	"sync"
	"time"
)

const (
	// Unverified tokens get one part in smallPart of the limit, and as much is kept for newcomers.
	smallPart    = 4
	leastReserve = 2 // since Unverified may take one

	// A party with more than this in flight may have stalled the engine by itself.
	crowd = 8

	maxWaiting           = 8192 // of one party
	maxWaitingUnverified = 512
)

// A Party is those whose requests share one queue.
type Party string

// Unverified is the party of all tokens that could not be verified.
const Unverified Party = ""

// A Classifier names a request's party. If that may change, as when signing keys are on their way, it
// also returns a channel that is closed when it is time to ask again.
type Classifier func() (party Party, again <-chan struct{})

// These say why a request got no answer.
var (
	// ErrBusy says that our own load is the cause.
	ErrBusy = errors.New("the engine has too many requests")
	// ErrSilent says that the engine answers nothing, and our load does not explain that.
	ErrSilent = errors.New("the engine hangs")
	// ErrCrowded is ErrSilent for the party that was crowding the engine. An engine that shares its time
	// among many costly requests finishes none, so only a probe can tell whether it hangs.
	ErrCrowded = errors.New("the engine hangs, or this party has stalled it")
)

// A Limiter guards one engine. It is safe for concurrent use.
type Limiter struct {
	mu sync.Mutex
	pace
	inFlight int
	queues   map[Party]*queue // of the parties that have a request waiting or in flight
	turns    list.List        // of the queues in which a request waits

	crowders map[Party]time.Time // until when each is suspected
}

type queue struct {
	party    Party
	inFlight int
	waiting  list.List // of *Slot
	turn     *list.Element
}

// A Slot is the right to send one request. Exactly one of its methods must be called afterwards.
type Slot struct {
	limiter  *Limiter
	queue    *queue
	classify Classifier
	deadline time.Time
	place    *list.Element // while it waits
	granted  chan struct{} // nil if it never waited

	sent     time.Time
	inFlight int // when it was sent, itself included
}

// New returns a Limiter that never has more than most requests in flight. timeout is the time limit of one.
func New(most int, timeout time.Duration) *Limiter {
	return &Limiter{pace: pace{timeout: timeout, most: most, limit: float64(min(firstLimit, most))}, queues: map[Party]*queue{}, crowders: map[Party]time.Time{}}
}

// Acquire waits for a slot until ctx ends, which must have a deadline. While little is in flight, it
// spares the cost of classifying the request.
func (l *Limiter) Acquire(ctx context.Context, classify Classifier) (*Slot, error) {
	s := &Slot{limiter: l, classify: classify}
	s.deadline, _ = ctx.Deadline()
	if l.takeIfQuiet(s) {
		return s, nil
	}
	for {
		party, again := classify()
		if sent, err := l.join(s, party); sent || err != nil {
			return s, err
		}
		select {
		case <-s.granted:
			return s, nil
		case <-again:
		case <-ctx.Done():
		}
		if sent, err := l.leave(ctx, s); sent || err != nil {
			return s, err
		}
	}
}

func (l *Limiter) takeIfQuiet(s *Slot) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	quiet := l.inFlight < l.small() && l.turns.Len() == 0
	if quiet {
		s.queue = l.queueOf(Unverified)
		l.send(s)
	}
	return quiet
}

// join sends a request at once if its party may, and otherwise queues it.
func (l *Limiter) join(s *Slot, party Party) (sent bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q := l.queueOf(party)
	s.queue = q
	switch waiting := q.waiting.Len(); {
	case waiting == 0 && l.hasRoom(q):
		l.send(s)
		return true, nil
	case waiting >= maxWaiting, party == Unverified && waiting >= maxWaitingUnverified:
		return false, ErrBusy
	case waiting == 0:
		q.turn = l.turns.PushBack(q)
	}
	s.granted, s.place = make(chan struct{}), q.waiting.PushBack(s)
	return false, nil
}

// leave takes a request out of its queue, unless it has just been sent.
func (l *Limiter) leave(ctx context.Context, s *Slot) (sent bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !s.sent.IsZero() {
		return true, nil
	}
	if s.place != nil {
		l.unqueue(s)
		l.forgetIfIdle(s.queue)
	}
	if !errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return false, ctx.Err()
	}
	return false, l.causeOfTimeOut(s, s.queue.party, time.Now())
}

func (l *Limiter) causeOfTimeOut(s *Slot, party Party, now time.Time) error {
	if q := l.queues[party]; q != nil && q.inFlight > crowd {
		maps.DeleteFunc(l.crowders, func(_ Party, until time.Time) bool { return now.After(until) })
		l.crowders[party] = now.Add(backlogTimeOuts * l.timeout)
	}
	switch {
	case l.overloaded(now, s.granted != nil):
		return ErrBusy
	case now.Before(l.crowders[party]):
		return ErrCrowded
	}
	return ErrSilent
}

func (l *Limiter) small() int { return max(1, int(l.limit)/smallPart) }

// hasRoom is the rule of fairness. Some slots are kept for parties that hold none, so that a party
// whose requests are slow cannot make the others wait for them.
func (l *Limiter) hasRoom(q *queue) bool {
	switch {
	case q.inFlight == 0:
		return l.inFlight < l.ceiling()
	case q.party == Unverified && q.inFlight >= l.small():
		return false
	}
	return l.inFlight < min(int(l.limit), l.most-l.most/smallPart)
}

func (l *Limiter) ceiling() int { return min(int(l.limit)+max(leastReserve, l.small()), l.most) }

// dispatch hands out the free slots, to each party in turn.
func (l *Limiter) dispatch(now time.Time) {
	for turn := l.turns.Front(); turn != nil && l.inFlight < l.ceiling(); {
		q := turn.Value.(*queue)
		if !l.hasRoom(q) {
			turn = turn.Next()
			continue
		}
		s := l.next(q, now)
		l.unqueue(s)
		// One that is too late waits out its time, since only then can it tell whether the engine hangs.
		if s.deadline.Sub(now) >= l.worthSending() {
			l.send(s)
			close(s.granted)
			if q.turn != nil {
				l.turns.MoveToBack(q.turn)
			}
		}
		l.forgetIfIdle(q)
		turn = l.turns.Front()
	}
}

// next picks the oldest request of a queue that keeps up, and the newest of one that has fallen behind.
// Otherwise a flood would send nothing but requests that are about to time out.
func (l *Limiter) next(q *queue, now time.Time) *Slot {
	if oldest := q.waiting.Front().Value.(*Slot); oldest.deadline.Sub(now) > l.timeout-l.timeout/4 {
		return oldest
	}
	return q.waiting.Back().Value.(*Slot)
}

func (l *Limiter) send(s *Slot) {
	l.inFlight++
	s.queue.inFlight++
	s.sent, s.inFlight = time.Now(), l.inFlight
}

func (l *Limiter) unqueue(s *Slot) {
	q := s.queue
	q.waiting.Remove(s.place)
	if s.place = nil; q.waiting.Len() == 0 {
		l.turns.Remove(q.turn)
		q.turn = nil
	}
}

func (l *Limiter) queueOf(party Party) *queue {
	if l.queues[party] == nil {
		l.queues[party] = &queue{party: party}
	}
	return l.queues[party]
}

func (l *Limiter) forgetIfIdle(q *queue) {
	if q.inFlight == 0 && q.waiting.Len() == 0 && q.party != Unverified {
		delete(l.queues, q.party)
	}
}

// Backlogged reports whether the engine is probably still busy with requests that we gave up on.
func (l *Limiter) Backlogged() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().Before(l.backlogUntil)
}

// Waited reports whether the request spent some of its time in the queue.
func (s *Slot) Waited() bool { return s.granted != nil }

// Answered frees the slot of a request that the engine answered, whatever it said.
func (s *Slot) Answered() {
	s.free(func(p *pace, now time.Time) {
		alone := s.inFlight == 1 && s.limiter.inFlight == 1
		p.answered(now, now.Sub(s.sent), s.inFlight, alone)
	})
}

// Cancelled frees the slot of a request that says nothing about the engine.
func (s *Slot) Cancelled() { s.free(func(*pace, time.Time) {}) }

// Failed frees the slot of a request that met an outage. For a time-out it returns ErrBusy, ErrSilent or
// ErrCrowded, and otherwise nil. A slow failure counts as a time-out, as when a proxy gives up before we do.
func (s *Slot) Failed() (cause error) {
	party, _ := s.classify() // A request that was sent while all was quiet has no party yet.
	s.free(func(p *pace, now time.Time) {
		if took := now.Sub(s.sent); took > p.slow() || !now.Before(s.deadline) {
			p.timedOut(now, took)
			cause = s.limiter.causeOfTimeOut(s, party, now)
		}
	})
	return cause
}

func (s *Slot) free(learn func(p *pace, now time.Time)) {
	l := s.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	learn(&l.pace, now)
	l.inFlight--
	s.queue.inFlight--
	l.forgetIfIdle(s.queue)
	l.dispatch(now)
}
