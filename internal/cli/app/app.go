// Package app is what every rbacctl command stands on: streams, settings, secrets, exit
// codes and output. Commands touch the process only through an App, so tests run them in-process.
package app

import (
	"io"
	"log/slog"
	"strings"

	"github.com/spf13/pflag"
)

// A Process is what the operating system hands to a program.
type Process struct {
	Args           []string // without the program's name
	Env            []string // NAME=value
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// An App is one run of rbacctl. Flags and the env file are known once a command's RunE starts.
type App struct {
	Stdout io.Writer    // results
	Stderr io.Writer    // all else; safe for concurrent use
	Log    *slog.Logger // terse lines on Stderr: warnings, and with --verbose everything

	process      Process
	processEnv   map[string]string
	fileEnv      map[string]string
	settingFlags map[string]*pflag.Flag // by variable
	envFile      string
	verbose      bool
	stdinUser    string // the flag that has read standard input
	secrets      secrets
}

func newApp(p Process) *App {
	a := &App{
		Stdout:       p.Stdout,
		Stderr:       &lockedWriter{w: p.Stderr},
		process:      p,
		processEnv:   make(map[string]string, len(p.Env)),
		fileEnv:      map[string]string{},
		settingFlags: map[string]*pflag.Flag{},
	}
	a.Log = slog.New(&logHandler{app: a})
	for _, entry := range p.Env {
		name, value, _ := strings.Cut(entry, "=")
		a.processEnv[name] = value
	}
	return a
}
