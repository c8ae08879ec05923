// Package progress draws a progress bar on one line of a terminal.
package progress

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/cli/app"
)

const (
	width     = 20 // keeps the line short: one that wraps cannot be redrawn
	interval  = 100 * time.Millisecond
	eraseLine = "\x1b[K"
)

// A Bar counts finished steps. A nil Bar draws nothing.
type Bar struct {
	done          atomic.Int64
	stop, stopped chan struct{}
}

// Start shows a bar on standard error, if that is a terminal. The caller must call Stop.
func Start(a *app.App, label string, total int) *Bar {
	if !a.StderrIsTerminal() || a.Getenv("TERM") == "dumb" || total <= 0 {
		return nil
	}
	return start(a.Stderr, label, int64(total))
}

func start(w io.Writer, label string, total int64) *Bar {
	b := &Bar{stop: make(chan struct{}), stopped: make(chan struct{})}
	go func() {
		defer close(b.stopped)
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for began := time.Now(); ; {
			select {
			case <-ticker.C:
				// The cursor goes back to the start, so that a warning overwrites the bar.
				_, _ = io.WriteString(w, line(label, b.done.Load(), total, time.Since(began))+eraseLine+"\r")
			case <-b.stop:
				_, _ = io.WriteString(w, "\r"+eraseLine)
				return
			}
		}
	}()
	return b
}

func line(label string, done, total int64, spent time.Duration) string {
	done = min(done, total)
	full := int(done * width / total)
	text := fmt.Sprintf("%s [%s%s] %d/%d", label, strings.Repeat("#", full), strings.Repeat("-", width-full), done, total)
	if done > 0 && spent >= time.Second {
		left := spent / time.Duration(done) * time.Duration(total-done)
		text += fmt.Sprintf(" %s left", left.Round(time.Second))
	}
	return text
}

// Step counts one step. It is safe for concurrent use.
func (b *Bar) Step() {
	if b != nil {
		b.done.Add(1)
	}
}

// Stop erases the bar.
func (b *Bar) Stop() {
	if b != nil {
		close(b.stop)
		<-b.stopped
	}
}
