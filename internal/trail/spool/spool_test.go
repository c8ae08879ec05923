package spool

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}

func line(record string) []byte { return AppendRecord(nil, []byte(record)) }

// take reads and removes all that is sealed.
func take(t *testing.T, s *Spool) (records []string, problems []error) {
	t.Helper()
	for segment, err := range s.Sealed() {
		if err != nil {
			problems = append(problems, err)
			continue
		}
		for _, record := range segment.Records {
			records = append(records, string(record))
		}
		_, err = s.Remove(segment)
		must(t, err)
	}
	slices.Sort(records)
	return records, problems
}

func wantRecords(t *testing.T, s *Spool, want ...string) {
	t.Helper()
	if got, problems := take(t, s); !slices.Equal(got, want) || problems != nil {
		t.Errorf("got %q and %v, want %q", got, problems, want)
	}
}

func TestAnIdleWritersSegmentIsTakenAndItLosesNothing(t *testing.T) {
	root := t.TempDir()
	writer, reader := New(root, "a", 1<<20), New(root, "a", 1<<20)
	must(t, writer.add(line("1")))
	must(t, os.Chtimes(writer.own[Ordinary].path, time.Time{}, time.Now().Add(-idleAfter)))
	_, err := reader.SealIdle()
	must(t, err)
	wantRecords(t, New(root, "b", 1<<20))
	wantRecords(t, reader, "1")
	must(t, writer.add(line("2")))
	writer.Seal()
	wantRecords(t, reader, "2")
}

func TestSealingUnderAWriterLosesNothing(t *testing.T) {
	const n = 2000
	root := t.TempDir()
	writer, reader := New(root, "a", 1<<30), New(root, "a", 1<<30)
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		defer close(done)
		for i := range n {
			// Robbed of a segment that it has only just made, a writer reports a failure.
			for err := os.ErrNotExist; errors.Is(err, os.ErrNotExist); {
				err = writer.add(line(strconv.Itoa(i)))
			}
		}
	})
	seen := map[string]bool{}
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		open, _ := filepath.Glob(filepath.Join(reader.dir, "*"+openSuffix))
		for _, path := range open {
			_ = seal(path)
		}
		records, _ := take(t, reader)
		for _, record := range records {
			seen[record] = true
		}
	}
	wg.Wait()
	if len(seen) != n {
		t.Errorf("%d of %d records arrived", len(seen), n)
	}
}

func TestTheLimitCoversAllWritersAndFreesUp(t *testing.T) {
	root := t.TempDir()
	for range 4 {
		s := New(root, "a", 4*leastCharge)
		must(t, s.add(line("x")))
		s.Seal()
	}
	s := New(root, "a", 4*leastCharge)
	if err := s.add(line("y")); !errors.Is(err, ErrFull) || s.Bytes() != 4*leastCharge {
		t.Errorf("got %v at %d bytes", err, s.Bytes())
	}
	wantRecords(t, s, "x", "x", "x", "x")
	big := line(strings.Repeat("z", 3*leastCharge))
	must(t, s.add(big))
	if err := s.add(big); !errors.Is(err, ErrFull) {
		t.Errorf("got %v", err)
	}
}

func TestWhatOthersCouldWriteIsLeftAlone(t *testing.T) {
	s := New(filepath.Join(t.TempDir(), "spool"), "a", 1<<20)
	must(t, s.add(line("1")))
	s.Seal()
	files, _ := filepath.Glob(filepath.Join(s.dir, "*"))
	for path, mode := range map[string]os.FileMode{files[0]: 0o600, s.dir: 0o700, filepath.Dir(s.dir): 0o700} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != mode {
			t.Errorf("%s is not private: %v", path, err)
		}
		must(t, os.Chmod(path, mode|0o020))
		for _, want := range []int{1, 0} {
			if records, problems := take(t, s); records != nil || len(problems) != want {
				t.Errorf("%s: got %q and %v", path, records, problems)
			}
		}
		if path != files[0] && s.add(line("2")) == nil {
			t.Errorf("%s was written to", path)
		}
		must(t, os.Chmod(path, mode))
	}
	wantRecords(t, s, "1")
}

func FuzzParse(f *testing.F) {
	f.Add(line("a"))
	f.Add(line("torn")[:11])
	f.Add([]byte("\x00\x00\r\n00000000 \n"))
	f.Fuzz(func(t *testing.T, junk []byte) {
		records, damaged := parse(slices.Concat(line("first"), junk, []byte("\n"), line("last")))
		if len(records) < 2 || string(records[0]) != "first" || string(records[len(records)-1]) != "last" {
			t.Fatalf("the junk harmed its neighbours: %q", records)
		}
		if len(records) == 2 && damaged == 0 && len(bytes.Trim(junk, "\r\n")) > 0 {
			t.Error("the junk went unreported")
		}
		for _, record := range records[1 : len(records)-1] {
			if !bytes.Contains(junk, bytes.TrimSuffix(AppendRecord(nil, record), []byte("\n"))) {
				t.Errorf("%q has no checksum", record)
			}
		}
	})
}

func TestASegmentThatCannotBeRemovedIsReadOnce(t *testing.T) {
	s := New(t.TempDir(), "a", 1<<20)
	must(t, s.add(line("1")))
	s.Seal()
	for segment := range s.Sealed() {
		// A folder with a file in it resists removal as a read-only disk does, even for root.
		must(t, os.Rename(segment.Path, segment.Path+"~"))
		must(t, os.MkdirAll(filepath.Join(segment.Path, "file"), 0o700))
		if first, err := s.Remove(segment); !first || err == nil {
			t.Errorf("got %v, %v", first, err)
		}
		must(t, errors.Join(os.RemoveAll(segment.Path), os.Rename(segment.Path+"~", segment.Path)))
	}
	wantRecords(t, s)
	wantRecords(t, New(filepath.Dir(s.dir), "a", 1<<20), "1")
}

func (s *Spool) add(lines []byte) error {
	_, err := s.Append(Ordinary, lines)
	return err
}

func TestHigherRanksEvictLowerOnes(t *testing.T) {
	s := New(t.TempDir(), "", 8*segmentSize)
	file := line(strings.Repeat("x", segmentSize-prefixSize-1))
	for i, step := range []struct {
		rank    Rank
		evicted Evicted
		err     error
	}{
		{rank: Surplus}, {rank: Anonymous}, {rank: Anonymous}, {rank: Surplus}, {rank: KeptSurplus}, {rank: Ordinary}, {rank: Ordinary}, {rank: Ordinary},
		{rank: Anonymous, err: ErrFull},
		{rank: Surplus, evicted: Evicted{Anonymous: 1}},
		{rank: Ordinary, evicted: Evicted{Anonymous: 1}},
		{rank: Surplus, err: ErrFull},
		{rank: KeptSurplus, evicted: Evicted{Surplus: 2}},
		{rank: KeptSurplus, evicted: Evicted{Surplus: 1}},
		{rank: KeptSurplus, err: ErrFull},
		{rank: Ordinary},
		{rank: Ordinary, err: ErrFull},
	} {
		if evicted, err := s.Append(step.rank, file); evicted != step.evicted || !errors.Is(err, step.err) {
			t.Fatalf("step %d: evicted %v with error %v", i, evicted, err)
		}
	}
}
