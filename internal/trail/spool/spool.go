// Package spool keeps records on disk until their destination takes them.
//
// Processes share a spool without locks, so one that is dead or frozen holds up nobody. A writer
// appends to a segment of its own, NAME.v1.open. Anyone may seal it, by renaming it to
// NAME.v1.sealed. Anyone may read a sealed segment, and remove it once it is delivered. A writer
// that finds its segment sealed after an append repeats the append in a new one. So a record is
// delivered at least once, and the destination must recognise repeats.
package spool

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const (
	openSuffix   = ".v1.open"
	sealedSuffix = ".v1.sealed"

	segmentSize = 256 << 10 // a segment that has reached this is sealed
	maxSegment  = 64 << 20  // larger than any batch can be
	leastCharge = 16 << 10  // the least that a file counts for, so that the size limit also bounds the number of files
)

// ErrFull says that the spool has reached its size limit.
var ErrFull = errors.New("the spool has reached its size limit")

// Spool is one destination's folder. One goroutine may append while another reads.
type Spool struct {
	dir      string
	maxBytes int64
	used     atomic.Int64 // at the latest listing, plus our own changes

	mu   sync.Mutex
	open string // the path of the segment that we append to, if any
	size int64  // of that segment

	reported map[string]bool // used by the reader: the problems that it has reported
	stuck    map[string]bool // used by the reader: delivered segments that it could not remove
}

// New returns the spool of a destination, in a folder under root. It does not touch the disk.
func New(root, destination string, maxBytes int64) *Spool {
	sum := sha256.Sum256([]byte(destination))
	return &Spool{
		dir: filepath.Join(root, hex.EncodeToString(sum[:16])), maxBytes: maxBytes,
		reported: map[string]bool{}, stuck: map[string]bool{},
	}
}

// Bytes returns how much of the size limit was in use when the folder was last listed, plus this
// process's changes since.
func (s *Spool) Bytes() int64 { return max(s.used.Load(), 0) }

// Append stores lines made by [AppendRecord]. They survive the end of the process, but are not synced,
// so a crash of the machine may lose them.
func (s *Spool) Append(lines []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open != "" && s.size < segmentSize && s.fits(s.growth(lines)) && s.write(lines, 0) == nil {
		return nil
	}
	s.sealOwn()
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	if _, err := s.list(); err != nil {
		return err
	}
	if !s.fits(s.growth(lines)) {
		return ErrFull
	}
	s.open = filepath.Join(s.dir, time.Now().UTC().Format("20060102T150405Z-")+rand.Text()+openSuffix)
	err := s.write(lines, os.O_CREATE|os.O_EXCL)
	if err != nil {
		_ = os.Remove(s.open) // it holds nothing
		s.open = ""
	}
	return err
}

func (s *Spool) fits(growth int64) bool { return s.used.Load()+growth <= s.maxBytes }

func (s *Spool) growth(lines []byte) int64 {
	return charge(s.size+int64(len(lines))) - charge(s.size)
}

func charge(size int64) int64 {
	if size == 0 {
		return 0
	}
	return max(size, leastCharge)
}

func (s *Spool) write(lines []byte, flags int) error {
	file, err := os.OpenFile(s.open, os.O_WRONLY|os.O_APPEND|flags, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.Write(lines); err != nil {
		_ = file.Truncate(s.size) // a full disk leaves no torn record
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	// If the file still has its open name, whoever seals it later will read these lines.
	if _, err = os.Lstat(s.open); err != nil {
		return err
	}
	s.used.Add(s.growth(lines))
	s.size += int64(len(lines))
	return nil
}

// Seal ends this process's segment, so that any reader takes it at once.
func (s *Spool) Seal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sealOwn()
}

func (s *Spool) sealOwn() {
	if s.open != "" {
		_ = seal(s.open) // If this fails, a reader has sealed it or will.
	}
	s.open, s.size = "", 0
}

func seal(path string) error {
	return os.Rename(path, strings.TrimSuffix(path, openSuffix)+sealedSuffix)
}

// list returns the folder's files, unless somebody else could have put them there.
func (s *Spool) list() ([]fs.FileInfo, error) {
	for _, dir := range []string{filepath.Dir(s.dir), s.dir} {
		info, err := os.Stat(dir)
		if err != nil {
			s.used.Store(0)
			return nil, err
		}
		if !textfile.Private(info) {
			return nil, fmt.Errorf("%s belongs to another user, or others may write to it", dir)
		}
	}
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return nil, err
	}
	var files []fs.FileInfo
	var used int64
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() {
			files = append(files, info)
			used += charge(info.Size())
		}
	}
	s.used.Store(used)
	return files, nil
}
