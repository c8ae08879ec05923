package textfile

import (
	"bytes"
	"context"
	"os"
	"time"
)

const watchInterval = time.Second

// A Watched file is polled: it is opened again by its path, and its content is compared with the last
// reading. That notices an edit, a rename, and the swapped link of a Kubernetes ConfigMap, on any file
// system.
type Watched struct {
	Path  string
	Limit int64
	// Secret makes errors as careful as those of ReadSecret.
	Secret bool
	// Changed gets the file's text, or why it could not be read.
	Changed func(text []byte, err error)

	loaded  bool
	text    []byte
	failure string
}

// Load reads the file once, and calls Changed if it differs from the last reading.
func (f *Watched) Load() {
	read := Read
	if f.Secret {
		read = ReadSecret
	}
	text, err := read(f.Path, f.Limit)
	failure := ""
	if err != nil {
		failure = err.Error()
	}
	if f.loaded && failure == f.failure && bytes.Equal(text, f.text) {
		return
	}
	f.loaded, f.text, f.failure = true, text, failure
	f.Changed(text, err)
}

// Follow calls Load every second until ctx ends.
func (f *Watched) Follow(ctx context.Context) { FollowAll(ctx, func() {}, f) }

// FollowAll is Follow for files that belong together. It calls loaded after each round.
func FollowAll(ctx context.Context, loaded func(), files ...*Watched) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			for _, f := range files {
				// A pipe, as from a shell's <(...), gives its text only once.
				if info, err := os.Stat(f.Path); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
					f.Load()
				}
			}
			loaded()
		}
	}
}
