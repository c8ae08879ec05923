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

	mu      sync.Mutex
	own     [Ordinary + 1]openSegment // by rank
	version string                    // of new segments

	reported map[string]bool // used by the reader: the problems that it has reported
	stuck    map[string]bool // used by the reader: delivered segments that it could not remove
}

// openSegment is a file that this process appends to.
type openSegment struct {
	path string // empty if there is none
	size int64
}

// New returns the spool of a destination, in a folder under root. It does not touch the disk.
func New(root, destination string, maxBytes int64) *Spool {
	sum := sha256.Sum256([]byte(destination))
	return &Spool{
		dir: filepath.Join(root, hex.EncodeToString(sum[:16])), maxBytes: maxBytes, version: firstVersion,
		reported: map[string]bool{}, stuck: map[string]bool{},
	}
}

// Bytes returns how much of the size limit was in use when the folder was last listed, plus this
// process's changes since.
func (s *Spool) Bytes() int64 { return max(s.used.Load(), 0) }

// Append stores lines made by [AppendRecord]. They survive the end of the process, but are not synced,
// so a crash of the machine may lose them. If the spool is full, it removes files of lower ranks, and
// counts their records in evicted even if it then fails.
func (s *Spool) Append(rank Rank, lines []byte) (evicted Evicted, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := &s.own[rank]
	if own.path != "" && own.size < segmentSize && s.lack(rank, own.growth(lines)) <= 0 && s.write(own, lines, 0) == nil {
		return evicted, nil
	}
	own.seal()
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return evicted, err
	}
	files, err := s.list()
	if err != nil {
		return evicted, err
	}
	if evicted = s.evict(files, rank, s.lack(rank, own.growth(lines))); s.lack(rank, own.growth(lines)) > 0 {
		return evicted, ErrFull
	}
	own.path = filepath.Join(s.dir, time.Now().UTC().Format("20060102T150405Z-")+rand.Text()+rank.mark()+s.version+openSuffix)
	if err = s.write(own, lines, os.O_CREATE|os.O_EXCL); err != nil {
		_ = os.Remove(own.path) // it holds nothing
		own.path = ""
	}
	return evicted, err
}

func (o *openSegment) growth(lines []byte) int64 {
	return charge(o.size+int64(len(lines))) - charge(o.size)
}

func charge(size int64) int64 {
	if size == 0 {
		return 0
	}
	return max(size, leastCharge)
}

func (s *Spool) write(own *openSegment, lines []byte, flags int) error {
	file, err := os.OpenFile(own.path, os.O_WRONLY|os.O_APPEND|flags, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.Write(lines); err != nil {
		_ = file.Truncate(own.size) // a full disk leaves no torn record
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	// If the file still has its open name, whoever seals it later will read these lines.
	if _, err = os.Lstat(own.path); err != nil {
		return err
	}
	s.used.Add(own.growth(lines))
	own.size += int64(len(lines))
	return nil
}

// Seal ends this process's segments, so that any reader takes them at once.
func (s *Spool) Seal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sealOwn()
}

func (s *Spool) sealOwn() {
	for i := range s.own {
		s.own[i].seal()
	}
}

func (o *openSegment) seal() {
	if o.path != "" {
		_ = seal(o.path) // If this fails, a reader has sealed it or will.
	}
	*o = openSegment{}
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
