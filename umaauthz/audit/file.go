package audit

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// NewFileSink returns a sink that appends JSON Lines to a file, which it creates, private to
// its owner, if need be. Processes may share the file, and it may be rotated at any time.
func NewFileSink(path string) (Sink, error) {
	path, err := filepath.Abs(path) // the program may change its directory later
	if err != nil {
		return nil, fmt.Errorf("find the audit file: %w", err)
	}
	s := &fileSink{path: path, lines: lineWriter{writeSize: 64 << 10}}
	f, err := s.open()
	if err != nil {
		return nil, err
	}
	return s, f.Close()
}

type fileSink struct {
	mu    sync.Mutex
	path  string
	lines lineWriter
}

// Write opens the file anew for each batch, which is all it takes to follow a rotation.
func (s *fileSink) Write(ctx context.Context, batch []Event) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	f, err := s.open()
	if err != nil {
		return err
	}
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		s.lines.torn = endsTorn(s.path)
	}
	return errors.Join(s.lines.write(ctx, f, batch), f.Close())
}

func (s *fileSink) open() (*os.File, error) {
	// O_NONBLOCK makes a named pipe without a reader an error instead of a hang.
	f, err := os.OpenFile(s.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, fmt.Errorf("the audit file must be writable, in a folder that exists: %w", err)
	}
	return f, nil
}

// endsTorn reports whether a crash or a full disk left the file's last line unfinished. A write that
// another process has under way looks the same, so it waits a moment and looks again.
func endsTorn(path string) bool {
	const settle = 20 * time.Millisecond
	f, err := os.Open(path) //nolint:gosec // The operator names the file.
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return false
	}
	var last [2]byte
	if n, _ := f.ReadAt(last[:], info.Size()-1); n != 1 || last[0] == '\n' {
		return false
	}
	time.Sleep(settle)
	n, _ := f.ReadAt(last[:], info.Size()-1)
	return n == 1
}
