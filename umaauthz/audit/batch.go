package audit

import "slices"

// A batch is the events of one write. They count against their lane's limit until they are released.
type batch struct {
	events  []Event
	tickets []ticket // one for each event
	size    int
	weight  int
}

// add adds the entry, unless the batch is full.
func (b *batch) add(e *entry, r room) bool {
	size, weight := b.size+int(e.size), b.weight+r.weigh(e.size)
	if n := len(b.events); n > 0 && (n == batchSize || size > batchBytes || size-(n+1)*entrySize > batchText || weight > r.batch) {
		return false
	}
	b.events, b.tickets, b.size, b.weight = append(b.events, e.Event), append(b.tickets, e.ticket), size, weight
	return true
}

func (b *batch) entry(i int) *entry { return &entry{b.events[i], b.tickets[i]} }

func (b *batch) holdsKept() bool { return slices.ContainsFunc(b.tickets, ticket.kept) }

// takeOldest fills an empty batch with the oldest pending events, and reports whether there were any.
func (l *lane) takeOldest(b *batch) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.pending.len > 0 && b.add(l.pending.at(0), l.queue.room) {
		l.pending.pop()
	}
	l.underWay(b, 1)
	return len(b.events) > 0
}

// takeMatching is takeOldest for the newest events that match.
func (l *lane) takeMatching(b *batch, matches func(*entry) bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending.remove(func(e *entry) (picked, done bool) {
		if !matches(e) {
			return false, false
		}
		picked = b.add(e, l.queue.room)
		return picked, !picked
	})
	l.underWay(b, 1)
	return len(b.events) > 0
}

// putBack returns a batch's events to the pending ones.
func (l *lane) putBack(b *batch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range b.events {
		l.pending.push(b.entry(i))
	}
	l.underWay(b, -1)
}

// underWay counts a batch's events as ones that cannot be dropped, or with a sign of -1 undoes that.
// Kept events are counted already.
func (l *lane) underWay(b *batch, sign int) {
	weight := 0
	for _, t := range b.tickets {
		if !t.kept() {
			weight += l.queue.room.weigh(t.size)
		}
	}
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	l.fix(0, sign*weight)
}

// release takes the events that are done, given by their index, out of the batch and frees their room.
func (l *lane) release(b *batch, done func(i int) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue.mu.Lock()
	left := 0
	for i, t := range b.tickets {
		if !done(i) {
			b.events[left], b.tickets[left] = b.events[i], t
			left++
			continue
		}
		weight := l.queue.room.weigh(t.size)
		l.load, b.weight, b.size = l.load-weight, b.weight-weight, b.size-int(t.size)
		l.fix(t.keeper, -weight)
	}
	l.queue.mu.Unlock()
	clear(b.events[left:])
	b.events, b.tickets = b.events[:left], b.tickets[:left]
}
