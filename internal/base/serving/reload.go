package serving

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// A Table is what a File holds.
type Table interface{ Len() int }

// A File holds the last valid table that was read from a file.
type File[T Table] struct {
	what  string
	file  textfile.Watched
	parse func([]byte) (T, error)
	state atomic.Pointer[fileState[T]]
}

type fileState[T Table] struct {
	table  T
	failed uint64
	err    error // of the latest reading
}

// A FileStatus is for a server's status page.
type FileStatus struct {
	Count         int    `json:"count"`
	FailedReloads uint64 `json:"failedReloads"`
	LastError     string `json:"lastError,omitempty"`
}

// Load reads a file of at most limit bytes. what names its rows in messages, such as "routes".
func Load[T Table](what, path string, limit int64, parse func([]byte) (T, error)) (*File[T], error) {
	f := &File[T]{what: what, parse: parse}
	f.state.Store(&fileState[T]{})
	f.file = textfile.Watched{Path: path, Limit: limit, Changed: f.take}
	f.file.Load()
	if err := f.state.Load().err; err != nil {
		return nil, err
	}
	return f, nil
}

// Table returns the table in force.
func (f *File[T]) Table() T { return f.state.Load().table }

// FailedReloads counts the versions of the file that were refused.
func (f *File[T]) FailedReloads() uint64 { return f.state.Load().failed }

// Follow reloads the file until ctx ends. It calls adopt at once, and with each new table.
func (f *File[T]) Follow(ctx context.Context, log *slog.Logger, adopt func(T)) {
	adopt(f.Table())
	f.file.Changed = func(text []byte, err error) {
		f.take(text, err)
		if err := f.state.Load().err; err != nil {
			log.Warn("the "+f.what+" were not reloaded, so the old ones stay in force; fix the file", "error", err)
			return
		}
		adopt(f.Table())
		log.Info("reloaded the "+f.what, f.what, f.Table().Len())
	}
	f.file.Follow(ctx)
}

func (f *File[T]) take(text []byte, err error) {
	next := *f.state.Load()
	var table T
	if err == nil {
		if table, err = f.parse(text); err != nil {
			err = fmt.Errorf("%s: %w", f.file.Path, err)
		} else if table.Len() == 0 {
			err = fmt.Errorf("%s: it lists no %s, so every request would be refused", f.file.Path, f.what)
		}
	}
	if next.err = err; err == nil {
		next.table = table
	} else {
		next.failed++
	}
	f.state.Store(&next)
}

// Status returns nil on a nil File.
func (f *File[T]) Status() *FileStatus {
	if f == nil {
		return nil
	}
	state := f.state.Load()
	status := &FileStatus{Count: state.table.Len(), FailedReloads: state.failed}
	if state.err != nil {
		status.LastError = state.err.Error()
	}
	return status
}
