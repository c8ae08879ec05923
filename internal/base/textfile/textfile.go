// Package textfile reads, watches and writes small files.
//
// [Read] accepts text as people really save it, with a byte-order mark, CRLF or in UTF-16, and returns
// UTF-8 with LF line ends. [Watched] reads a file again when it changes. [Replace] and [ReadPrivate]
// are for the program's own state, which no other user may change.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns the decoded text of the file at path, which may hold limit bytes at most.
// Its errors name the file.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // The operator names the file.
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s: is a folder, not a file", path)
	}
	text, err := ReadFrom(file, limit)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadSecret is Read for a file that holds a secret. People put the secret itself where its path
// belongs, so an error repeats the path only if the folder that it names exists.
func ReadSecret(path string, limit int64) ([]byte, error) {
	text, err := Read(path, limit)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		if _, noFolder := os.Stat(filepath.Dir(path)); noFolder != nil || filepath.Dir(path) == "." || filepath.Dir(path) == "/" {
			return nil, fmt.Errorf("the file cannot be opened: %w; give its path, not its content", failure.Err)
		}
	}
	return text, err
}

// ReadFrom is Read for a stream.
func ReadFrom(r io.Reader, limit int64) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("is larger than the limit of %s", Size(limit))
	}
	return Decode(raw)
}

// Decode accepts UTF-8 and UTF-16, with or without a byte-order mark, and any line ends. It refuses
// other encodings, because a wrong guess could silently change a name.
func Decode(raw []byte) ([]byte, error) {
	text := raw
	if order := UTF16Order(raw); order != nil {
		var err error
		if text, err = fromUTF16(raw, order); err != nil {
			return nil, err
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	if at := firstBadByte(text); at >= 0 {
		line, column := Position(text, at)
		return nil, fmt.Errorf("line %d, column %d: not UTF-8 or UTF-16 text; save it as UTF-8", line, column)
	}
	return text, nil
}

// Position turns a byte offset into a line and a column, both counted from 1.
func Position(text []byte, offset int) (line, column int) {
	before := text[:min(max(offset, 0), len(text))]
	lineStart := bytes.LastIndexByte(before, '\n') + 1
	return bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(before[lineStart:]) + 1
}

// Size formats a number of bytes for a message, such as "4 MiB".
func Size(n int64) string {
	switch {
	case n >= 1<<20 && n%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", n>>20)
	case n >= 1<<10 && n%(1<<10) == 0:
		return fmt.Sprintf("%d KiB", n>>10)
	}
	return fmt.Sprintf("%d bytes", n)
}

// UTF16Order returns the byte order of UTF-16 text, or nil for any other encoding. Without a
// byte-order mark it looks for a zero byte in the first character, because every format that we read
// starts with ASCII.
func UTF16Order(raw []byte) binary.ByteOrder {
	switch {
	case len(raw) < 2:
		return nil
	case raw[0] == 0xff && raw[1] == 0xfe, raw[0] != 0 && raw[1] == 0:
		return binary.LittleEndian
	case raw[0] == 0xfe && raw[1] == 0xff, raw[0] == 0 && raw[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(raw []byte, order binary.ByteOrder) ([]byte, error) {
	errBroken := errors.New("holds broken UTF-16, or is not text; save it as UTF-8")
	if len(raw)%2 != 0 {
		return nil, errBroken
	}
	text := make([]byte, 0, len(raw)/2)
	for ; len(raw) > 0; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if raw = raw[2:]; len(raw) == 0 {
				return nil, errBroken
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw))); r == utf8.RuneError {
				return nil, errBroken
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func firstBadByte(text []byte) int {
	if utf8.Valid(text) {
		return bytes.IndexByte(text, 0)
	}
	at := 0
	for {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size <= 1 {
			return at
		}
		at += size
	}
}
