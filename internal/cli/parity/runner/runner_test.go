//go:build unix

package runner

import (
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

func TestStopEndsTheWholeGroup(t *testing.T) {
	// The pipe reaches its end only when the runner's child, which holds it, is gone.
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	p, err := Start("sleep 3600 >'"+path+"' & wait", os.Environ(), time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	pipe, err := os.Open(path)
	p.Stop()
	if err != nil {
		t.Fatal(err)
	}
	defer pipe.Close()
	_ = pipe.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := io.ReadAll(pipe); err != nil {
		t.Errorf("the child lives on: %v", err)
	}
}

func TestLinesAsWindowsProgramsPrintThem(t *testing.T) {
	p, err := Start(`read q; printf '\357\273\277AUDIT {}\r\n\r\n{"id":"1","allowed":true,"more":1}\r\n'`, os.Environ(), time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Stop()
	answer, err := p.Ask(t.Context(), Question{ID: "1"})
	if err != nil || !answer.Allowed || p.Finish(t.Context()) != nil || len(p.Events()) != 1 {
		t.Errorf("got %+v, %v and the events %q", answer, err, p.Events())
	}
}

func TestBadAnswers(t *testing.T) {
	for _, line := range []string{
		`null`, `[]`, `{"id":1,"allowed":true}`, `{"id":"1"}`, `{"id":"1","allowed":"true"}`, `{"id":"1","Allowed":true}`,
		`{"id":"1","allowed":true,"reason":4}`, `{"id":"1","allowed":true} x`,
	} {
		if _, err := parseAnswer(line); err == nil {
			t.Errorf("%s was accepted", line)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(`{"id":"1","allowed":true,"reason":"OK","source":null}`)
	f.Fuzz(func(t *testing.T, line string) {
		if answer, err := parseAnswer(line); err != nil && answer != (Answer{}) {
			t.Errorf("a refused line gave %+v", answer)
		}
	})
}
