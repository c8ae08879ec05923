package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/trail/spool"
)

// store moves a batch's events to the spool, and reports whether all of them fitted. The others stay
// in the batch.
func (s *spooler) store(b *batch) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files.Bytes() == 0 {
		clear(s.spooledBy)
	}
	ranks := make([]spool.Rank, len(b.events))
	for i := range ranks {
		ranks[i] = s.rank(b.entry(i))
	}
	var stored [spool.Ordinary + 1]bool
	for rank := spool.Ordinary; rank >= spool.Anonymous; rank-- {
		stored[rank] = slices.Contains(ranks, rank) && s.storeRank(b.events, ranks, rank)
	}
	s.lane.release(b, func(i int) bool { return stored[ranks[i]] })
	return len(b.events) == 0
}

func (s *spooler) rank(e *entry) spool.Rank {
	switch {
	case e.anonymousRefusal():
		return spool.Anonymous
	case s.spooledBy[e.UserID] <= s.share:
		return spool.Ordinary
	case e.kept():
		return spool.KeptSurplus
	}
	return spool.Surplus
}

// storeRank appends the events of one rank to the spool, and reports whether that succeeded.
func (s *spooler) storeRank(events []Event, ranks []spool.Rank, rank spool.Rank) bool {
	s.lines = s.lines[:0]
	encoder := json.NewEncoder(&s.record)
	sizes, n := map[string]int64{}, 0
	for i := range events {
		if ranks[i] == rank {
			if events[i].Version() > 1 {
				s.files.Upgrade()
			}
			s.record.Reset()
			_ = encoder.Encode((*storedEvent)(&events[i])) // a mended event always encodes
			s.lines = spool.AppendRecord(s.lines, bytes.TrimSpace(s.record.Bytes()))
			sizes[events[i].UserID] += int64(s.record.Len())
			n++
		}
	}
	evicted, err := s.files.Append(rank, s.lines)
	outcome := Stats{DroppedAnonymous: evicted[spool.Anonymous], DroppedOverShare: evicted[spool.Surplus]}
	if outcome.Dropped = outcome.DroppedAnonymous + outcome.DroppedOverShare; outcome.Dropped > 0 {
		s.evicted.Add(outcome.Dropped)
		defer signal(s.lane.queue.wake) // for the warning
	}
	if err != nil {
		s.full = errors.Is(err, spool.ErrFull)
		outcome.SpoolErrors = 1
		s.lane.count(outcome)
		if s.diskWarn.allow() {
			s.lane.queue.log.Warn("audit spool not written: events wait in memory; check the folder, its disk and the size limit", "error", describe(err))
		}
		return false
	}
	outcome.Queued, outcome.Spooled = n, uint64(n)
	s.lane.count(outcome)
	if rank != spool.Anonymous {
		s.charge(sizes)
	}
	signal(s.stored)
	return true
}

// charge adds to the subjects' shares. When it knows too many subjects, it forgets the smaller half.
func (s *spooler) charge(sizes map[string]int64) {
	for subject, size := range sizes {
		s.spooledBy[subject] += size
	}
	if len(s.spooledBy) > maxCounted {
		median := slices.Sorted(maps.Values(s.spooledBy))[len(s.spooledBy)/2]
		maps.DeleteFunc(s.spooledBy, func(_ string, size int64) bool { return size <= median })
	}
}

// rescue saves the ordinary events that wait behind batches for which the spool has no room.
func (s *spooler) rescue() {
	for b := new(batch); s.takeOrdinary(b); {
		if !s.store(b) {
			s.lane.putBack(b)
			return
		}
	}
}

func (s *spooler) takeOrdinary(b *batch) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.full && s.diverting.Load() && s.lane.takeMatching(b, func(e *entry) bool { return s.rank(e) == spool.Ordinary })
}
