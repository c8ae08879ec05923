package runner

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const (
	maxLine   = 1 << 20
	maxStream = 64 << 20
	// maxEvents leaves room for several events for each check of the largest scenario.
	maxEvents = 200_000
)

// StderrLines is how many lines of standard error are kept.
const StderrLines = 20

// AuditPrefix starts a line that holds an audit event.
const AuditPrefix = "AUDIT "

// output keeps what a runner prints beside its answers.
type output struct {
	mu     sync.Mutex
	events []string
	stderr []string // the latest lines
}

// scan files the stream's audit events and hands on its other lines. It fails past a limit.
func (o *output) scan(name string, stream io.Reader, other func(line string)) error {
	limited := &io.LimitedReader{R: stream, N: maxStream}
	lines := bufio.NewScanner(limited)
	lines.Buffer(nil, maxLine)
	for lines.Scan() && limited.N > 0 {
		line := strings.TrimPrefix(lines.Text(), "\ufeff")
		if event, ok := strings.CutPrefix(line, AuditPrefix); ok {
			if o.addEvent(event) > maxEvents {
				return fmt.Errorf("printed more than %d audit events", maxEvents)
			}
		} else if strings.TrimSpace(line) != "" {
			other(line)
		}
	}
	switch {
	case errors.Is(lines.Err(), bufio.ErrTooLong):
		return fmt.Errorf("printed a line of more than %s on %s", textfile.Size(maxLine), name)
	case limited.N == 0:
		return fmt.Errorf("printed more than %s on %s", textfile.Size(maxStream), name)
	}
	return nil
}

func (o *output) addEvent(event string) (count int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.events = append(o.events, event)
	return len(o.events)
}

func (o *output) addStderr(line string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.stderr = append(o.stderr[max(0, len(o.stderr)-StderrLines+1):], line)
}

// Events returns the audit events so far, without their prefix.
func (o *output) Events() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.events)
}

// Stderr returns the latest other lines of standard error. They are whole, so that the caller
// can find the secrets in them before it cuts them.
func (o *output) Stderr() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.stderr)
}
