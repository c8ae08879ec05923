package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

func numbered(n int) []Event {
	events := make([]Event, n)
	for i := range events {
		events[i] = sample()
		events[i].RequestID = strconv.Itoa(i)
	}
	return events
}

func parseLines(text string) (events []Event, broken int) {
	for line := range strings.Lines(text) {
		var e Event
		if json.Unmarshal([]byte(line), &e) != nil {
			broken++
			continue
		}
		events = append(events, e)
	}
	return events, broken
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFile(t *testing.T, path string, wantEvents, wantBroken int) {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	if events, broken := parseLines(string(text)); len(events) != wantEvents || broken != wantBroken {
		t.Errorf("%s has %d events and %d broken lines", path, len(events), broken)
	}
}

// fullDisk fails once, when it has taken room bytes.
type fullDisk struct {
	bytes.Buffer
	room int
}

func (d *fullDisk) Write(p []byte) (int, error) {
	if n := d.room - d.Len(); d.room >= 0 && n < len(p) {
		d.room = -1
		d.Buffer.Write(p[:n])
		return n, errors.New("disk full")
	}
	return d.Buffer.Write(p)
}

func TestRetryAfterAPartialWriteRepeatsNothing(t *testing.T) {
	batch := numbered(20)
	for room := range 300 {
		for _, offset := range []int{0, pipeBuf - 100} {
			disk := &fullDisk{room: offset + room}
			sink := NewWriterSink(disk, "")
			if sink.Write(t.Context(), batch) == nil {
				t.Fatal("the failure was hidden")
			}
			must(t, sink.Write(t.Context(), batch))
			if events, broken := parseLines(disk.String()); !slices.Equal(events, batch) || broken > 1 {
				t.Fatalf("with room for %d bytes:\n%s", offset+room, disk)
			}
		}
	}
}

func TestFileSurvivesRotationAndATornLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	sink, err := NewFileSink(path)
	must(t, err)
	must(t, sink.Write(t.Context(), numbered(2)))
	must(t, os.Rename(path, path+".1"))
	must(t, sink.Write(t.Context(), numbered(3)))
	wantFile(t, path+".1", 2, 0)
	wantFile(t, path, 3, 0)
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v: %v", info, err)
	}
	must(t, os.Truncate(path, 30))
	must(t, sink.Write(t.Context(), numbered(4)))
	wantFile(t, path, 4, 1)
}

func TestSinksShareAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	var wg sync.WaitGroup
	for range 4 {
		sink, err := NewFileSink(path)
		must(t, err)
		wg.Go(func() {
			for range 5 {
				if err := sink.Write(t.Context(), numbered(300)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	wantFile(t, path, 4*5*300, 0)
}

func TestUnusableFileIsNamed(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing", "audit.jsonl")} {
		if _, err := NewFileSink(path); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func FuzzID(f *testing.F) {
	f.Add("6957358500112233445566Ff")
	f.Add("69")
	f.Fuzz(func(t *testing.T, text string) {
		var id ID
		if id.UnmarshalText([]byte(text)) == nil && id.String() != strings.ToLower(text) {
			t.Errorf("%q read as %v", text, id)
		}
	})
}
