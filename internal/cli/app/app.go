// Package app provides what every rbacctl command needs: streams, settings, secrets, logins, exit
// codes and output. Commands reach the process only through an App, so tests can run them
// in-process.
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
	Stderr io.Writer    // everything but results; safe for concurrent use
	Log    *slog.Logger // writes warnings to Stderr, and with --verbose all levels

	process      Process
	processEnv   map[string]string
	fileEnv      map[string]string
	filePlaces   map[string]string      // "FILE: line N: ", by variable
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
		filePlaces:   map[string]string{},
		settingFlags: map[string]*pflag.Flag{},
	}
	a.Log = slog.New(&logHandler{app: a})
	for _, entry := range p.Env {
		name, value, _ := strings.Cut(entry, "=")
		a.processEnv[name] = value
	}
	return a
}
