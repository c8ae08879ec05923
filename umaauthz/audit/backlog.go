package audit

import (
	"sync"
	"time"
	"unsafe"
)

// An entry is an event that waits for a sink.
type entry struct {
	Event
	ticket
}

// A ticket is what a lane knows about an event.
type ticket struct {
	due    time.Duration // from the queue's start until the event goes to the spool
	size   int32         // bytes of memory
	keeper keeper
}

const entrySize = int(unsafe.Sizeof(entry{}))

// sizeWith returns the memory that an entry takes with this much text. The allocator rounds each
// string up by at most an eighth.
func sizeWith(text int) int32 { return int32(entrySize + text + text/8) } //nolint:gosec // A clipped event is small.

func (t ticket) kept() bool { return t.keeper != 0 }

func (e *entry) anonymousRefusal() bool { return e.UserID == anonymous && !e.Allowed && !e.kept() }

const chunkSize = 256

type chunk [chunkSize]entry

// spareChunks holds empty chunks, so that a steady flow allocates nothing.
var spareChunks = sync.Pool{New: func() any { return new(chunk) }}

// backlog is a first-in, first-out list of entries. It holds them in chunks, so that growing copies
// none and shrinking frees memory. Its owner must do the locking.
type backlog struct {
	chunks []*chunk
	first  int // the oldest entry's place in the first chunk
	len    int
}

func (b *backlog) at(i int) *entry {
	i += b.first
	return &b.chunks[i/chunkSize][i%chunkSize]
}

func (b *backlog) push(e *entry) {
	if b.first+b.len == len(b.chunks)*chunkSize {
		b.chunks = append(b.chunks, spareChunks.Get().(*chunk)) //nolint:forcetypeassert // The pool holds nothing else.
	}
	*b.at(b.len) = *e
	b.len++
}

// pop removes the oldest entry.
func (b *backlog) pop() {
	*b.at(0) = entry{}
	b.len--
	if b.first++; b.first == chunkSize {
		spareChunks.Put(b.chunks[0])
		b.chunks[0], b.chunks, b.first = nil, b.chunks[1:], 0
	}
}

// remove offers the entries to pick, newest first, until it says that it is done. It removes those
// that were picked, and keeps the order of the rest.
func (b *backlog) remove(pick func(*entry) (picked, done bool)) {
	const gone = -1
	from := b.len
	for i, done := b.len-1, false; i >= 0 && !done; i-- {
		var picked bool
		if picked, done = pick(b.at(i)); picked {
			b.at(i).size, from = gone, i
		}
	}
	for i := from; i < b.len; i++ {
		e := *b.at(i)
		if *b.at(i) = (entry{}); e.size != gone {
			*b.at(from) = e
			from++
		}
	}
	b.len = from
	used := (b.first + b.len + chunkSize - 1) / chunkSize
	clear(b.chunks[used:])
	b.chunks = b.chunks[:used]
}
