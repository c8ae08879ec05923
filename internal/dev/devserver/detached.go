package devserver

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

const recordFile = "detached.json"

// detached is the record by which a later process finds a detached server.
type detached struct {
	Version int    `json:"version"`
	PID     int    `json:"pid"`
	URL     string `json:"url"`
}

func (s *Server) record() error {
	data, err := json.Marshal(detached{Version: 1, PID: s.proc.Pid, URL: s.URL})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(s.opts.Dir, recordFile), data, 0o600)
}

// DetachedURL returns the URL of the detached server in dir, if it still runs.
// Process ids are reused, so the process must also name dir in its arguments.
func DetachedURL(dir string) (url string, running bool) {
	d, running := findDetached(dir)
	return d.URL, running
}

// StopDetached ends the detached server in dir, if it runs, and deletes dir.
func StopDetached(ctx context.Context, dir string) error {
	if d, running := findDetached(dir); running {
		// The data is about to go, so a clean shutdown would gain nothing.
		if err := syscall.Kill(-d.PID, syscall.SIGKILL); err != nil {
			return fmt.Errorf("ending process %d: %w", d.PID, err)
		}
		if err := poll(ctx, func() (bool, error) { return !mentions(d.PID, dir), nil }); err != nil {
			return err
		}
		awaitPortClosed(ctx, d.URL)
	}
	return os.RemoveAll(dir)
}

// awaitPortClosed waits until the port is free. A dying process loses its arguments shortly before
// it closes its sockets.
func awaitPortClosed(ctx context.Context, url string) {
	ctx, cancel := context.WithTimeout(ctx, stopTimeout)
	defer cancel()
	_, addr, _ := strings.Cut(url, "://")
	_ = poll(ctx, func() (bool, error) { return !accepts(ctx, addr), nil })
}

func findDetached(dir string) (d detached, running bool) {
	data, err := os.ReadFile(filepath.Join(dir, recordFile))
	if err != nil || json.Unmarshal(data, &d) != nil || d.Version != 1 || d.PID <= 1 || !mentions(d.PID, dir) {
		return detached{}, false
	}
	return d, true
}

// mentions reports whether the process lives and has text in its arguments.
func mentions(pid int, text string) bool {
	args, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	if err != nil {
		args, _ = exec.Command("ps", "-ww", "-o", "args=", "-p", strconv.Itoa(pid)).Output()
	}
	return bytes.Contains(args, []byte(text))
}
