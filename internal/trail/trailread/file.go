package trailread

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"

	"golang.org/x/text/encoding/unicode"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const maxLine = 1 << 20

// FromLines reads a JSON Lines file or a log. It takes the encodings and line ends that
// package textfile does, but as a stream, since a trail has no limit of size.
func FromLines(ctx context.Context, r io.Reader) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		var split splitter
		lines := bufio.NewScanner(asUTF8(r))
		lines.Buffer(make([]byte, 64<<10), 2*maxLine)
		lines.Split(split.next)
		first := true
		for n := 1; ctx.Err() == nil && lines.Scan(); n++ {
			line := bytes.TrimSpace(bytes.TrimLeft(lines.Bytes(), "\ufeff"))
			if len(line) == 0 && !split.tooLong {
				continue
			}
			if first {
				if err := wrongKind(line); err != nil {
					yield(Document{}, err)
					return
				}
				first = false
			}
			doc := Document{Place: "line " + strconv.Itoa(n)}
			if split.tooLong {
				doc.Err = fmt.Errorf("is longer than the limit of %s", textfile.Size(maxLine))
			} else {
				doc.Fields, doc.Err = parseLine(line)
			}
			if !yield(doc, nil) {
				return
			}
		}
		if err := errors.Join(lines.Err(), ctx.Err()); err != nil {
			yield(Document{}, err)
		}
	}
}

// wrongKind recognises, from their first line, the files that are often mistaken for JSON Lines.
func wrongKind(line []byte) error {
	switch {
	case bytes.HasPrefix(line, []byte("\x1f\x8b")):
		return errors.New("is compressed; pipe it through zcat into --file -")
	case string(line) == "[", bytes.HasPrefix(line, []byte("[{")):
		return errors.New("is a JSON array, not one object to a line; export it without --jsonArray, or convert it with jq -c '.[]'")
	case string(line) == "{":
		return errors.New("is indented JSON, not one object to a line; export it without --pretty, or convert it with jq -c")
	}
	return nil
}

// asUTF8 decodes UTF-16, and passes anything else through.
func asUTF8(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(2) // A failed read fails again for the caller.
	switch textfile.UTF16Order(head) {
	case binary.LittleEndian:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Reader(buffered)
	case binary.BigEndian:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(buffered)
	}
	return buffered
}

// A splitter splits lines at LF, CRLF or CR. If a line is too long, it returns only the start.
type splitter struct {
	tooLong  bool // the latest line was cut
	skipping bool // and its end is still to come
}

func (s *splitter) next(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end >= 0 && bytes.HasPrefix(data[end:], []byte("\r\n")):
		advance = end + 2
	case end >= 0 && (data[end] == '\n' || end+1 < len(data) || atEOF):
		advance = end + 1
	case len(data) > maxLine+1: // The last byte stays, for it may be half a CRLF.
		if !s.skipping {
			line = data[:maxLine]
		}
		s.tooLong, s.skipping = true, true
		return len(data) - 1, line, nil
	case atEOF && len(data) > 0:
		end, advance = len(data), len(data)
	default:
		return 0, nil, nil
	}
	if s.skipping {
		s.skipping = false
		more, line, err := s.next(data[advance:], atEOF)
		return advance + more, line, err
	}
	s.tooLong = end > maxLine
	return advance, data[:end], nil
}
