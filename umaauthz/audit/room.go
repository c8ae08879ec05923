package audit

import (
	"hash/maphash"
	"sort"
)

const (
	defaultCapacity = 100_000
	// waitingBytes is the memory for the events of all lanes. The inbox, the mender and the encoded
	// copies of the batches under way bring a queue to at most 48 MiB.
	waitingBytes = 24 << 20

	batchSize  = 1000      // events in one write
	batchBytes = 320 << 10 // the memory of those events
	batchText  = 200 << 10 // their text, of which a write holds several encoded copies
	maxWriters = 16        // writes at a time to a sink that takes several

	// keepRatio is how many times the remaining room one subject's kept events may take. With 3, one
	// subject stops at three quarters.
	keepRatio = 3
)

// room is the size of each lane. An event weighs its bytes, but at least the lane's bytes divided by
// its capacity, so one sum enforces both limits.
type room struct {
	limit, least int
	batch        int // the most that one write may weigh
}

func newRoom(capacity, lanes int) room {
	capacity = min(capacity, 1<<30)
	share := waitingBytes / max(lanes, 1)
	least := max(share/min(capacity, defaultCapacity), 1)
	limit := least * capacity
	// A batch under way cannot give up its room, so it may take only a part.
	return room{limit: limit, least: least, batch: min(limit/4, max(batchBytes, batchSize*least))}
}

func (r room) weigh(size int32) int { return max(int(size), r.least) }

// A keeper stands for the subject of an event that must not be dropped. It is zero for other events.
type keeper uint32

func (q *Queue) keeperOf(e *Event) keeper {
	return keeper(maphash.String(q.seed, e.UserID)) | 1 //nolint:gosec // Any 32 bits of a hash will do.
}

// reserve sets room aside in every lane for an event that must not be dropped, and reports whether
// there was any. Room that droppable events hold counts as free. The caller holds q.mu.
func (q *Queue) reserve(k keeper, weight int) bool {
	for _, l := range q.lanes {
		free := q.room.limit - l.fixed
		if weight > free || l.keptBy[k] >= keepRatio*free {
			return false
		}
	}
	for _, l := range q.lanes {
		l.fix(k, weight)
	}
	return true
}

// fix changes the weight that cannot be dropped. The caller holds queue.mu.
func (l *lane) fix(k keeper, weight int) {
	l.fixed += weight
	if k == 0 {
		return
	}
	if l.keptBy[k] += weight; l.keptBy[k] == 0 {
		delete(l.keptBy, k)
	}
}

// shed drops waiting events until the lane is within its limit: first anonymous refusals, then the
// events of the subjects that hold the most. In both cases the newest go first. The caller holds l.mu.
func (l *lane) shed() (lost Stats) {
	room := l.queue.room
	drop := func(counter *uint64, droppable func(e *entry, weight int) bool) {
		l.pending.remove(func(e *entry) (picked, done bool) {
			weight := room.weigh(e.size)
			if picked = droppable(e, weight); picked {
				l.load -= weight
				*counter++
			}
			return picked, l.load <= room.limit
		})
	}
	if l.load > room.limit {
		drop(&lost.DroppedAnonymous, func(e *entry, _ int) bool { return e.anonymousRefusal() })
	}
	if l.load > room.limit {
		holders, share := l.fairShare(l.load - room.limit)
		drop(&lost.DroppedOverShare, func(e *entry, weight int) bool {
			h := holders[e.UserID]
			if e.kept() || h.all <= share {
				return false
			}
			h.all -= weight
			return true
		})
	}
	lost.Dropped = lost.DroppedAnonymous + lost.DroppedOverShare
	return lost
}

// A holding is the weight of one subject's waiting events.
type holding struct{ all, droppable int }

// fairShare returns what each subject holds, and the largest share such that cutting every subject
// down to it frees the excess.
func (l *lane) fairShare(excess int) (holders map[string]*holding, share int) {
	holders = map[string]*holding{}
	var list []*holding
	var h *holding
	for i := range l.pending.len {
		e := l.pending.at(i)
		if i == 0 || e.UserID != l.pending.at(i-1).UserID {
			if h = holders[e.UserID]; h == nil {
				h = new(holding)
				holders[e.UserID], list = h, append(list, h)
			}
		}
		weight := l.queue.room.weigh(e.size)
		if h.all += weight; !e.kept() {
			h.droppable += weight
		}
	}
	return holders, sort.Search(l.load, func(share int) bool {
		freed := 0
		for _, h := range list {
			freed += min(h.droppable, max(h.all-share-1, 0))
		}
		return freed < excess
	})
}
