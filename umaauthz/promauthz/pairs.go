package promauthz

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

// A class is a kind of pair. Each class has its own quota of series, so that a flood of one kind
// cannot crowd out the others.
type class int

const (
	unproven class = iota // never granted, so perhaps made up
	instance              // granted, and named like "agent:ID"
	plain                 // granted
	classes
)

const (
	roomPerClass = 500
	// sweepEvery is how often a full class drops the pairs that were not used since the time before.
	sweepEvery = time.Hour
	// other is the resource and scope label of a pair whose class is full.
	other = "_other"
)

func classOf(pair umaauthz.Pair, o *outcome) class {
	switch {
	case o.reason != umaauthz.ReasonOK: // A bootstrap admin is allowed any name at all.
		return unproven
	case strings.Contains(pair.Resource, ":"):
		return instance
	}
	return plain
}

// A pairTable decides which pairs have series of their own.
type pairTable struct {
	newSeries func(umaauthz.Pair, outcome) *series

	mu       sync.RWMutex
	rows     map[umaauthz.Pair]*row
	overflow *row
	rooms    [classes]room
}

type room struct {
	taken int
	swept time.Time
}

func (r *room) shut() bool { return r.taken >= roomPerClass && time.Since(r.swept) < sweepEvery }

type row struct {
	pair   umaauthz.Pair
	class  class
	used   atomic.Bool
	series []*series
}

func newPairTable(newSeries func(umaauthz.Pair, outcome) *series) *pairTable {
	return &pairTable{
		newSeries: newSeries,
		rows:      map[umaauthz.Pair]*row{},
		overflow:  &row{pair: umaauthz.Pair{Resource: other, Scope: other}, class: plain},
	}
}

// count records one outcome. It takes the write lock only to add a series, so that a flood of names
// does not delay other checks.
func (t *pairTable) count(pair umaauthz.Pair, o *outcome, waited time.Duration) {
	t.mu.RLock()
	r := t.find(pair, o)
	counted := r != nil && r.count(o, waited)
	t.mu.RUnlock()
	if counted {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if r = t.admit(pair, o); !r.count(o, waited) {
		r.series = append(r.series, t.newSeries(r.pair, *o))
		r.count(o, waited)
	}
}

// find returns the row in which to count the pair, or nil if the table must change first.
func (t *pairTable) find(pair umaauthz.Pair, o *outcome) *row {
	r := t.rows[pair]
	if r != nil && (r.class != unproven || o.reason != umaauthz.ReasonOK) {
		return r
	}
	switch {
	case pair == t.overflow.pair:
		return t.overflow
	case !t.rooms[classOf(pair, o)].shut():
		return nil
	case r == nil:
		return t.overflow
	}
	return r
}

// admit gives a pair a place in its class, if there is one or a sweep makes one.
func (t *pairTable) admit(pair umaauthz.Pair, o *outcome) *row {
	if r := t.find(pair, o); r != nil {
		return r
	}
	c := classOf(pair, o)
	if t.rooms[c].taken >= roomPerClass {
		t.sweep(c)
		return t.admit(pair, o)
	}
	r := t.rows[pair]
	if r == nil {
		// A name may be a slice of a whole request, which must not be kept.
		r = &row{pair: umaauthz.Pair{Resource: strings.Clone(pair.Resource), Scope: strings.Clone(pair.Scope)}}
		t.rows[r.pair] = r
	} else {
		t.rooms[r.class].taken--
	}
	r.class = c
	t.rooms[c].taken++
	return r
}

func (t *pairTable) sweep(c class) {
	t.rooms[c].swept = time.Now()
	for pair, r := range t.rows {
		if r.class != c || r.used.Swap(false) {
			continue
		}
		for _, s := range r.series {
			for _, remove := range s.deletes {
				remove()
			}
		}
		delete(t.rows, pair)
		t.rooms[c].taken--
	}
}

// count updates the row's series for the outcome. It returns false if the row has no such series yet.
func (r *row) count(o *outcome, waited time.Duration) bool {
	if !r.used.Load() {
		r.used.Store(true)
	}
	for _, s := range r.series {
		if s.outcome != *o {
			continue
		}
		for _, counter := range s.counters {
			counter.Inc()
		}
		if s.latency != nil {
			s.latency.Observe(waited.Seconds())
		}
		return true
	}
	return false
}
