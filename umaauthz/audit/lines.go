package audit

import (
	"context"
	"io"
	"slices"
	"sync"
)

// pipeBuf is the largest write that Linux never interleaves with others on a pipe.
const pipeBuf = 4096

// NewWriterSink returns a sink that writes each event to w as one line: the prefix, then its
// JSON. No line is split between two writes. The sink never closes w.
func NewWriterSink(w io.Writer, prefix string) Sink {
	return &writerSink{w: w, lines: lineWriter{prefix: prefix, writeSize: pipeBuf}}
}

type writerSink struct {
	mu    sync.Mutex
	w     io.Writer
	lines lineWriter
}

func (s *writerSink) Write(ctx context.Context, batch []Event) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lines.write(ctx, s.w, batch)
}

// lineWriter writes events as lines. When a failed batch is sent again, it resumes where it stopped.
type lineWriter struct {
	prefix    string
	writeSize int     // a write holds as many lines as fit in this, and at least one
	torn      bool    // the output ends in the middle of a line
	stored    []Event // the part of the last batch that was written before it failed
}

func (l *lineWriter) write(ctx context.Context, w io.Writer, batch []Event) error {
	done := 0
	if n := len(l.stored); n <= len(batch) && slices.Equal(l.stored, batch[:n]) {
		done = n
	}
	n, err := l.writeAll(ctx, w, batch[done:])
	l.stored = nil
	if err != nil {
		l.stored = slices.Clone(batch[:done+n])
	}
	return err
}

// writeAll returns how many of the events it wrote.
func (l *lineWriter) writeAll(ctx context.Context, w io.Writer, events []Event) (done int, err error) {
	var text []byte
	var ends []int // where in text each event ends, before its newline
	if l.torn {
		text = append(text, '\n')
	}
	for _, e := range events {
		doc, err := e.MarshalJSON()
		if err != nil {
			return done, err
		}
		if len(ends) > 0 && len(text)+len(l.prefix)+len(doc) >= l.writeSize {
			n, err := l.flush(ctx, w, text, ends)
			if done += n; err != nil {
				return done, err
			}
			text, ends = text[:0], ends[:0]
		}
		text = append(append(text, l.prefix...), doc...)
		ends = append(ends, len(text))
		text = append(text, '\n')
	}
	n, err := l.flush(ctx, w, text, ends)
	return done + n, err
}

// flush makes one write, and returns how many events it held in full.
func (l *lineWriter) flush(ctx context.Context, w io.Writer, text []byte, ends []int) (int, error) {
	if err := ctx.Err(); err != nil || len(text) == 0 {
		return 0, err
	}
	n, err := w.Write(text)
	if n > 0 {
		l.torn = text[n-1] != '\n'
	}
	if err == nil && n < len(text) {
		err = io.ErrShortWrite
	}
	whole, _ := slices.BinarySearch(ends, n+1)
	return whole, err
}
