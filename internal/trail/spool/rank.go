package spool

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// A Rank says which records give way when the spool is full. A file holds records of one rank.
type Rank int

// The ranks, lowest first. Files of the first two are removed to make room for any higher rank.
const (
	Anonymous   Rank = iota // refusals of unknown callers
	Surplus                 // records of a subject that is past its share
	KeptSurplus             // the same, but never removed; in return they leave an eighth of the spool free
	Ordinary
)

// Evicted counts the records that were removed, by rank.
type Evicted [KeptSurplus]uint64

// mark ends the NAME of a file that may be removed. A reader needs no knowledge of it.
func (r Rank) mark() string {
	return [Ordinary + 1]string{Anonymous: "-anonymous", Surplus: "-surplus"}[r]
}

// lack returns how many bytes must be freed before the spool can grow by this much.
func (s *Spool) lack(rank Rank, growth int64) int64 {
	limit := s.maxBytes
	if rank == KeptSurplus {
		limit -= limit / 8
	}
	return s.used.Load() + growth - limit
}

// evict frees the bytes that are lacking, by removing files below a rank: the lowest rank first, and
// within it the newest. It removes nothing if all of them together would not be enough.
func (s *Spool) evict(files []fs.FileInfo, rank Rank, lack int64) (evicted Evicted) {
	type victim struct {
		fs.FileInfo
		rank Rank
	}
	var victims []victim
	for lower := range min(rank, KeptSurplus) {
		for _, file := range slices.Backward(files) {
			name, _ := splitName(file.Name())
			if lack > 0 && strings.HasSuffix(name, lower.mark()) {
				victims, lack = append(victims, victim{file, lower}), lack-charge(file.Size())
			}
		}
	}
	if lack > 0 {
		return evicted
	}
	for _, v := range victims {
		path := filepath.Join(s.dir, v.Name())
		if name, open := strings.CutSuffix(path, openSuffix); open {
			_ = seal(path) // so that nothing is appended after the count
			path = name + sealedSuffix
		}
		if data, err := textfile.ReadPrivate(path, maxSegment); err == nil && os.Remove(path) == nil {
			s.used.Add(-charge(v.Size()))
			evicted[v.rank] += uint64(bytes.Count(data, []byte("\n"))) //nolint:gosec // A count.
		}
	}
	return evicted
}
