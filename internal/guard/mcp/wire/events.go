package wire

import (
	"bytes"
	"errors"
)

// An Event is a server-sent event, or a comment.
type Event struct {
	// A field that was not sent is nil.
	Comment, Name, ID, Retry, Data []byte
}

// AppendTo writes the event in the plainest form, which every client reads alike.
func (e *Event) AppendTo(out []byte) []byte {
	line := func(field string, value []byte) {
		if value != nil {
			out = append(append(append(out, field...), value...), '\n')
		}
	}
	line(":", e.Comment)
	line("event: ", e.Name)
	line("id: ", e.ID)
	line("retry: ", e.Retry)
	if e.Data != nil {
		for part := range bytes.SplitSeq(e.Data, []byte("\n")) {
			line("data: ", part)
		}
	}
	return append(out, '\n')
}

// ErrTooLarge is the error of an event past the limit.
var ErrTooLarge = errors.New("it is larger than the limit")

// An EventReader takes a stream as it is written, in pieces of any size. As in a browser, fields that
// it does not know are left out, and so is an event that the stream ends in the middle of.
type EventReader struct {
	MaxBytes int // of one event

	line           []byte
	event          Event
	size           int // of the event so far
	begun, afterCR bool
}

// Write calls take with each event and each comment that is now complete, and stops at its first error.
func (r *EventReader) Write(p []byte, take func(*Event) error) error {
	for len(p) > 0 {
		if r.afterCR && p[0] == '\n' {
			p = p[1:]
		}
		end := lineEnd(p)
		if r.afterCR = end < len(p) && p[end] == '\r'; r.size+len(r.line)+end > r.MaxBytes {
			return ErrTooLarge
		}
		if r.line = append(r.line, p[:end]...); end == len(p) {
			return nil
		}
		line := r.line
		r.line, p = nil, p[end+1:]
		if err := r.takeLine(line, take); err != nil {
			return err
		}
	}
	return nil
}

func lineEnd(p []byte) int {
	const window = 4 << 10 // so that lines which end in CR alone do not each search all of p
	for start := 0; start < len(p); start += window {
		part := p[start:min(start+window, len(p))]
		line, _, hasLF := bytes.Cut(part, []byte("\n"))
		if line, _, hasCR := bytes.Cut(line, []byte("\r")); hasLF || hasCR {
			return start + len(line)
		}
	}
	return len(p)
}

func (r *EventReader) takeLine(line []byte, take func(*Event) error) error {
	if !r.begun {
		line, r.begun = bytes.TrimPrefix(line, []byte("\ufeff")), true
	}
	switch {
	case len(line) == 0:
		event := r.event
		if r.event, r.size = (Event{}), 0; event.Name == nil && event.ID == nil && event.Retry == nil && event.Data == nil {
			return nil
		}
		return take(&event)
	case line[0] == ':':
		return take(&Event{Comment: line[1:]})
	}
	r.size += len(line)
	field, _, _ := bytes.Cut(line, []byte(":"))
	value := bytes.TrimPrefix(line[min(len(field)+1, len(line)):], []byte(" "))
	switch string(field) {
	case "event":
		r.event.Name = value
	case "id":
		r.event.ID = value
	case "retry":
		r.event.Retry = value
	case "data":
		if r.event.Data != nil {
			value = append(append(r.event.Data, '\n'), value...)
		}
		r.event.Data = value
	}
	return nil
}
