package app

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"golang.org/x/term"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

const maxSecretFile = 64 << 10

// ReadText reads the file of credentials that flag names, or standard input for "-". Errors name the flag.
func (a *App) ReadText(ctx context.Context, flag, path string, limit int64) ([]byte, error) {
	read := func() ([]byte, error) { return textfile.ReadSecret(path, limit) }
	if path == "-" {
		if a.stdinUser != "" {
			return nil, fmt.Errorf("%s and %s cannot both read standard input; give one of them a file", a.stdinUser, flag)
		}
		a.stdinUser = flag
		if isTerminal(a.process.Stdin) {
			_, _ = fmt.Fprintf(a.Stderr, "Reading %s from the terminal; end with Ctrl-D.\n", flag)
		}
		read = func() ([]byte, error) { return textfile.ReadFrom(a.process.Stdin, limit) }
	}
	text, err := untilDone(ctx, read)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return text, nil
}

// A Secret says where a password may come from. It is never a flag's value, which other
// users of the machine and the shell's history would see.
type Secret struct {
	Flag   string // the flag that names a file, such as "--password-file"
	Path   string // that flag's value
	Env    string
	Prompt string // empty for a secret that is optional
}

// ReadSecret takes a secret from its file, else its variable, else a prompt on the terminal.
func (a *App) ReadSecret(ctx context.Context, s Secret) (value string, err error) {
	switch value = a.Getenv(s.Env); {
	case s.Path == "-" && isTerminal(a.process.Stdin):
		value, err = a.prompt(ctx, s.Prompt)
	case s.Path != "":
		value, err = a.secretFile(ctx, s)
	case value != "" || s.Prompt == "":
	case isTerminal(a.process.Stdin):
		value, err = a.prompt(ctx, s.Prompt)
	default:
		err = fmt.Errorf("%s is needed, and there is no terminal to ask on; set %s or use %s", s.Prompt, s.Env, s.Flag)
	}
	a.secrets.add(value)
	return value, err
}

// secretFile reads a secret from its file. It drops line ends but keeps spaces, which a password may
// contain.
func (a *App) secretFile(ctx context.Context, s Secret) (string, error) {
	text, err := a.ReadText(ctx, s.Flag, s.Path, maxSecretFile)
	if err != nil {
		return "", err
	}
	var lines []string
	for line := range strings.SplitSeq(string(text), "\n") {
		if strings.TrimSpace(line) != "" {
			lines = append(lines, line)
		}
	}
	if len(lines) != 1 {
		return "", fmt.Errorf("%s: found %d lines of text; it must hold the secret alone, on one line", s.Flag, len(lines))
	}
	return lines[0], nil
}

func (a *App) prompt(ctx context.Context, what string) (string, error) {
	fd, _ := terminal(a.process.Stdin)
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	// After Ctrl-C the read never returns, so it cannot turn the terminal's echo back on itself.
	defer func() { _ = term.Restore(fd, state) }()
	if what == "" {
		what = "the secret"
	}
	_, _ = fmt.Fprintf(a.Stderr, "Enter %s: ", what)
	typed, err := untilDone(ctx, func() ([]byte, error) { return term.ReadPassword(fd) })
	_, _ = io.WriteString(a.Stderr, "\n")
	if err != nil {
		return "", fmt.Errorf("reading %s: %w", what, err)
	}
	if len(typed) == 0 {
		return "", fmt.Errorf("nothing was entered for %s", what)
	}
	return string(typed), nil
}

// CanAsk reports whether a person is there to answer Confirm.
func (a *App) CanAsk() bool { return isTerminal(a.process.Stdin) && a.stdinUser == "" }

// Confirm asks a question on the terminal, and reports whether the answer is yes.
func (a *App) Confirm(ctx context.Context, question string) (bool, error) {
	_, _ = fmt.Fprintf(a.Stderr, "%s [y/N] ", question)
	typed, err := untilDone(ctx, func() ([]byte, error) { return bufio.NewReader(a.process.Stdin).ReadSlice('\n') })
	answer := strings.ToLower(strings.TrimSpace(string(typed)))
	return err == nil && (answer == "y" || answer == "yes"), ctx.Err()
}

// untilDone returns on Ctrl-C even though the read cannot be cancelled. The abandoned read ends when
// the process does.
func untilDone(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	type result struct {
		text []byte
		err  error
	}
	done := make(chan result, 1)
	go func() {
		text, err := read()
		done <- result{text, err}
	}()
	select {
	case r := <-done:
		return r.text, r.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
