package app

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"slices"
	"strconv"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

// JSONFlag adds --json.
func JSONFlag(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "json", false, "print JSON, for programs")
}

// PrintJSON writes v to Stdout, on one line that is safe to show on a terminal.
func (a *App) PrintJSON(v any) error {
	var doc bytes.Buffer
	encoder := json.NewEncoder(&doc)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	_, err := a.Stdout.Write(safetext.JSON(doc.Bytes()))
	return err
}

// A Color is an ANSI text style.
type Color string

// The styles that Paint takes.
const (
	Red    Color = "1;31"
	Green  Color = "1;32"
	Yellow Color = "1;33"
	Dim    Color = "2"
)

// Paint colours text that is bound for Stdout, if that is a terminal and NO_COLOR is unset.
func (a *App) Paint(color Color, text string) string {
	if a.Getenv("NO_COLOR") != "" || a.Getenv("TERM") == "dumb" || !a.stdoutIsTerminal() {
		return text
	}
	return "\x1b[" + string(color) + "m" + text + "\x1b[0m"
}

// stdoutIsTerminal reports whether a person is reading the results.
func (a *App) stdoutIsTerminal() bool { return isTerminal(a.process.Stdout) }

// StderrIsTerminal reports whether progress may be drawn.
func (a *App) StderrIsTerminal() bool { return isTerminal(a.process.Stderr) }

func isTerminal(stream any) bool {
	_, ok := terminal(stream)
	return ok
}

func terminal(stream any) (fd int, ok bool) {
	file, ok := stream.(*os.File)
	if !ok {
		return 0, false
	}
	fd = int(file.Fd())
	return fd, term.IsTerminal(fd)
}

// Safe prepares untrusted text for one line of a terminal. The result has no secret that this run
// has read, nothing that looks like a JWT, and no control character.
func (a *App) Safe(text string) string {
	return safetext.Line(safetext.Redact(text, a.secrets.all()...))
}

type secrets struct {
	mu     sync.Mutex
	values []string
}

func (s *secrets) add(value string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.values = append(s.values, value)
}

func (s *secrets) all() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.values)
}

// lockedWriter lets the audit queue, the log and the command share standard error.
type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lockedWriter) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(p)
}

// Plural is n and its noun, such as "1 row" or "2 rows".
func Plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
