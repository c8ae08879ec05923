package fallback

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/textfile"
)

// A File is the present rules of a file that may change.
type File struct {
	watch textfile.Watched
	state atomic.Pointer[State]
}

// State is the result of the latest reading.
type State struct {
	Rules    Rules
	Problem  string // why there are no rules, if the file is at fault
	Failures uint64 // readings that failed since the start
}

// Open reads the file at path, or at DefaultPath. It cannot fail: a bad file means no rules and
// a warning. needKeys is called whenever the rules come to depend on trusted tokens.
func Open(path string, logger *slog.Logger, needKeys func()) *File {
	f := &File{}
	f.state.Store(&State{})
	f.watch = textfile.Watched{Path: cmp.Or(path, DefaultPath), Limit: MaxFileBytes, Changed: func(text []byte, err error) {
		next := State{Failures: f.State().Failures}
		if err == nil {
			if next.Rules, err = Parse(text); err != nil {
				err = fmt.Errorf("%s: %w", f.watch.Path, err)
			}
		}
		if err != nil && (path != "" || !errors.Is(err, fs.ErrNotExist)) {
			next.Problem = safetext.Line(err.Error())
			next.Failures++
			logger.Warn("the fallback file is not used, so an outage denies everything", "file", f.watch.Path, "error", next.Problem)
		}
		if next.Rules.AnyRole() {
			needKeys()
		}
		f.state.Store(&next)
	}}
	f.watch.Load()
	return f
}

// Follow keeps the rules current until ctx ends.
func (f *File) Follow(ctx context.Context) { f.watch.Follow(ctx) }

// State must not be changed.
func (f *File) State() *State { return f.state.Load() }
