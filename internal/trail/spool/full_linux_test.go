package spool

import (
	"strings"
	"syscall"
	"testing"
)

// A limit on the size of files fails a write half way, as a full disk does.
func TestAWriteThatFailsHalfWayLeavesNoTrace(t *testing.T) {
	s := New(t.TempDir(), "a", 1<<30)
	must(t, s.add(line("1")))
	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: limit.Max}))
	err := s.add(line(strings.Repeat("x", 2<<20)))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
	if err == nil {
		t.Error("the write did not fail")
	}
	if files, _ := s.list(); len(files) != 1 || files[0].Size() != int64(len(line("1"))) {
		t.Errorf("it left %v", files)
	}
	must(t, s.add(line("2")))
	s.Seal()
	wantRecords(t, s, "1", "2")
}
