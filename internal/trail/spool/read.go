package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// idleAfter is how long an open segment may go without a write before it counts as abandoned. If its
// writer is still alive, no record is lost.
const idleAfter = time.Second

// ErrVersion says that a file is in a format that this version does not know.
var ErrVersion = errors.New("its format is of a later version, so it is left alone")

// Segment is the content of one sealed file.
type Segment struct {
	Path    string
	Records [][]byte
	Damaged int   // torn or corrupt lines, which are not among the records
	Size    int64 // of the file
}

// Sealed yields the sealed segments in random order, so that several readers seldom do the same work.
// For a file that it must leave alone, it yields an error the first time, and continues.
func (s *Spool) Sealed() iter.Seq2[Segment, error] {
	return func(yield func(Segment, error) bool) {
		files, err := s.list()
		if s.isNews(err) && !yield(Segment{}, err) {
			return
		}
		rand.Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
		for _, file := range files {
			segment, err := s.read(file)
			if (segment.Path != "" || s.isNews(err)) && !yield(segment, err) {
				return
			}
		}
	}
}

// read returns neither a segment nor an error for a file that is not to be read now.
func (s *Spool) read(file fs.FileInfo) (Segment, error) {
	name := file.Name()
	path := filepath.Join(s.dir, name)
	switch _, state := splitName(name); {
	case state == openSuffix, !strings.Contains(name, ".v"), s.stuck[path]:
		return Segment{}, nil
	case state != sealedSuffix:
		return Segment{}, fmt.Errorf("%s: %w", path, ErrVersion)
	case file.Size() > maxSegment:
		return Segment{}, fmt.Errorf("%s is over %d MiB, which is too large for a spool file", path, maxSegment>>20)
	}
	data, err := textfile.ReadPrivate(path, maxSegment)
	if err != nil {
		return Segment{}, err
	}
	records, damaged := parse(data)
	return Segment{Path: path, Records: records, Damaged: damaged, Size: file.Size()}, nil
}

// SealIdle seals our own segment, and those that other processes have stopped writing to.
// It reports whether the folder holds any file.
func (s *Spool) SealIdle() (bool, error) {
	s.Seal()
	files, _ := s.list() // Sealed reports it
	var problem error
	for _, file := range files {
		if _, state := splitName(file.Name()); state == openSuffix && time.Since(file.ModTime()).Abs() >= idleAfter {
			if err := seal(filepath.Join(s.dir, file.Name())); s.isNews(err) {
				problem = err
			}
		}
	}
	return len(files) > 0, problem
}

// Remove deletes a delivered segment. If several readers delivered the same segment, first is true for
// only one of them. A segment that cannot be deleted is not read again by this process.
func (s *Spool) Remove(segment Segment) (first bool, err error) {
	switch err = os.Remove(segment.Path); {
	case err == nil:
		s.used.Add(-charge(segment.Size))
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	default:
		s.stuck[segment.Path] = true
	}
	return true, err
}

// isNews reports whether err is a problem that has not been reported yet. A missing file is no
// problem: nothing was spooled, or another reader has taken it.
func (s *Spool) isNews(err error) bool {
	if err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || s.reported[err.Error()] {
		return false
	}
	s.reported[err.Error()] = true
	return true
}
