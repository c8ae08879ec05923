package trailread

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

const sortMemory = 8 << 20

// A Sorter sorts events newest first. Of two with the same time, the one added later comes first.
// Events that do not fit in memory go to a private temporary file. The zero Sorter is ready for use.
type Sorter struct {
	Limit int // how many of the newest are wanted; 0 is all

	held  []audit.Event
	bytes int
	file  *os.File
	runs  []Events // sorted stretches of the file, in the order of writing
}

// Add takes one more event.
func (s *Sorter) Add(e audit.Event) error {
	s.held = append(s.held, e)
	if s.bytes += size(e); s.bytes < sortMemory {
		return nil
	}
	s.sort()
	if s.bytes < sortMemory/2 {
		return nil
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("sorting needs a temporary file; set TMPDIR to a folder with room: %w", err)
	}
	return nil
}

// Drain adds every event of a stream, and passes its errors to yield. It returns false if yield did,
// or after an error that ends the stream.
func (s *Sorter) Drain(events Events, yield func(audit.Event, error) bool) bool {
	for event, err := range events {
		if err == nil {
			err = s.Add(event)
		}
		if _, unreadable := errors.AsType[*audit.UnreadableError](err); err != nil && (!yield(audit.Event{}, err) || !unreadable) {
			return false
		}
	}
	return true
}

func size(e audit.Event) int {
	const fixed = 320
	return fixed + len(e.UserID) + len(e.UserEmail) + len(e.Resource) + len(e.Scope) + len(e.Reason) +
		len(e.Source) + len(e.Service) + len(e.Route) + len(e.RequestID) + len(e.PDP) +
		len(e.ClientID) + len(e.Tenant) + len(e.ObjectTenant) + len(e.TraceID)
}

// sort orders the held events oldest first, which is quick because a trail is nearly in that order. It
// then drops the oldest ones beyond the limit.
func (s *Sorter) sort() {
	slices.SortStableFunc(s.held, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	if extra := len(s.held) - s.Limit; s.Limit > 0 && extra > 0 {
		for _, e := range s.held[:extra] {
			s.bytes -= size(e)
		}
		s.held = slices.Delete(s.held, 0, extra)
	}
}

func (s *Sorter) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "audit-sort-"); err != nil {
			return err
		}
		_ = os.Remove(s.file.Name()) // Where an open file can be removed, a kill leaves nothing behind.
	}
	start, err := s.file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(s.file)
	encoder := bson.NewEncoder(bson.NewDocumentWriter(out))
	for _, e := range slices.Backward(s.held) {
		if err := encoder.Encode(spilled{e, e.Time.Nanosecond()}); err != nil {
			return err
		}
	}
	s.runs = append(s.runs, readRun(s.file, start, len(s.held)))
	s.held, s.bytes = s.held[:0], 0
	return out.Flush()
}

func readRun(file io.ReaderAt, start int64, count int) Events {
	const toTheEnd = 1 << 62
	return func(yield func(audit.Event, error) bool) {
		in := bufio.NewReader(io.NewSectionReader(file, start, toTheEnd))
		for range count {
			if e, err := readSpilled(in); !yield(e, err) || err != nil {
				return
			}
		}
	}
}

// spilled is an event in the temporary file. It is BSON because every program that checks links this
// package, and has BSON already, whereas encoding/gob would add to its size.
type spilled struct {
	Event      audit.Event `bson:"e"`
	Nanosecond int         `bson:"n"` // BSON keeps only milliseconds
}

func readSpilled(in io.Reader) (audit.Event, error) {
	var s spilled
	raw, err := bson.ReadDocument(in)
	if err == nil {
		err = bson.Unmarshal(raw, &s)
	}
	s.Event.Time = time.Unix(s.Event.Time.Unix(), int64(s.Nanosecond)).UTC()
	return s.Event, err
}

// Sorted yields the events newest first. It may yield more than Limit. Add must not be called
// afterwards.
func (s *Sorter) Sorted() Events {
	s.sort()
	return Merge(append(s.runs, func(yield func(audit.Event, error) bool) {
		for _, e := range slices.Backward(s.held) {
			if !yield(e, nil) {
				return
			}
		}
	})...)
}

// Close removes the temporary file.
func (s *Sorter) Close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}

// Merge joins one or more streams that are each newest first. In a tie the later stream leads.
func Merge(streams ...Events) Events {
	if len(streams) == 1 {
		return streams[0]
	}
	half := len(streams) / 2
	return func(yield func(audit.Event, error) bool) {
		next, stop := iter.Pull2(Merge(streams[:half]...))
		defer stop()
		head, headErr, more := next()
		for event, err := range Merge(streams[half:]...) {
			for ; more && err == nil && (headErr != nil || head.Time.After(event.Time)); head, headErr, more = next() {
				if !yield(head, headErr) {
					return
				}
			}
			if !yield(event, err) {
				return
			}
		}
		for more && yield(head, headErr) {
			head, headErr, more = next()
		}
	}
}
