package audit

const (
	batchSize = 1000 // events in one write
	maxSpare  = 8    // emptied batches kept, so that a steady flow allocates nothing
)

// backlog is a first-in, first-out list of events. It holds them in batches, so that growing never
// copies more than one batch. Its owner must do the locking.
type backlog struct {
	batches [][]Event
	spare   [][]Event
}

func (b *backlog) push(e *Event) {
	if n := len(b.batches); n == 0 || len(b.batches[n-1]) == batchSize {
		b.batches = append(b.batches, b.emptyBatch())
	}
	last := &b.batches[len(b.batches)-1]
	*last = append(*last, *e)
}

func (b *backlog) emptyBatch() []Event {
	if n := len(b.spare); n > 0 {
		batch := b.spare[n-1]
		b.spare[n-1], b.spare = nil, b.spare[:n-1]
		return batch
	}
	if len(b.batches) == 0 {
		return nil // a quiet program never needs a whole batch
	}
	return make([]Event, 0, batchSize)
}

// pop removes the oldest batch, full or not. It returns nil if there is none.
func (b *backlog) pop() []Event {
	if len(b.batches) == 0 {
		return nil
	}
	batch := b.batches[0]
	n := copy(b.batches, b.batches[1:])
	b.batches[n], b.batches = nil, b.batches[:n]
	return batch
}

// recycle takes back a popped batch, which the caller has cleared outside the lock.
func (b *backlog) recycle(batch []Event) {
	if len(b.spare) < maxSpare {
		b.spare = append(b.spare, batch[:0])
	}
}
