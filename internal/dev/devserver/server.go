// Package devserver installs and runs the real servers that development and
// tests use. They listen on loopback only. It needs a Unix system.
//
// Each kind of server is one file with a Start function, which installs the
// program and hands a spec to start.
package devserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	startTimeout = 5 * time.Minute
	stopTimeout  = 20 * time.Second
)

// Options say where a server runs.
type Options struct {
	Dir    string // holds its data and log; required
	Port   int    // 0 picks a free one
	Detach bool   // it outlives this process; StopDetached ends it
}

// spec describes how to run one kind of server.
type spec struct {
	name   string
	scheme string
	argv   func(port int) []string // must mention Options.Dir: see DetachedURL
	env    []string
	ready  func(ctx context.Context, addr string) bool
}

// Server is a server process that can be ended and started again on the same
// port and data. Its methods must not be called concurrently.
type Server struct {
	Addr string // 127.0.0.1:PORT
	URL  string

	spec   spec
	opts   Options
	proc   *os.Process
	exited chan struct{}
}

func start(ctx context.Context, sp spec, opts Options) (*Server, error) {
	if !filepath.IsAbs(opts.Dir) {
		return nil, fmt.Errorf("%s needs an absolute folder, not %q", sp.name, opts.Dir)
	}
	if err := os.MkdirAll(opts.Dir, 0o700); err != nil {
		return nil, err
	}
	if opts.Port == 0 {
		port, err := FreePort()
		if err != nil {
			return nil, err
		}
		opts.Port = port
	}
	addr := loopback(opts.Port)
	s := &Server{Addr: addr, URL: sp.scheme + "://" + addr, spec: sp, opts: opts}
	if err := s.launch(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// logPath names the file that holds the server's output.
func (s *Server) logPath() string { return filepath.Join(s.opts.Dir, "server.log") }

func (s *Server) launch(ctx context.Context) error {
	// Without this check, another program on the port could make the server look ready.
	if err := CheckPort(s.opts.Port); err != nil {
		return fmt.Errorf("%s: %w", s.spec.name, err)
	}
	if err := s.spawn(); err != nil {
		return fmt.Errorf("starting %s: %w", s.spec.name, err)
	}
	err := s.awaitReady(ctx)
	if err == nil && s.opts.Detach {
		err = s.record()
	}
	if err != nil {
		s.Kill()
		log, _ := os.ReadFile(s.logPath())
		if ctx.Err() != nil {
			log = nil // interrupted: the log explains nothing
		}
		return fmt.Errorf("starting %s: %w\n%s", s.spec.name, err, tail(log))
	}
	return nil
}

func (s *Server) spawn() error {
	log, err := os.OpenFile(s.logPath(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	argv := s.spec.argv(s.opts.Port)
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = s.opts.Dir
	cmd.Env = append(serverEnv(), s.spec.env...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = procAttr(s.opts.Detach)
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.proc, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	return nil
}

// serverEnv drops the servers' own variables, which a developer may have set for
// another server and which could point ours at that server's database.
func serverEnv() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool {
		prefix, _, _ := strings.Cut(v, "_")
		return slices.Contains([]string{"CERBOS", "KC", "KCRAW", "KEYCLOAK", "OPA", "OPENFGA", "RBAC"}, prefix)
	})
}

func (s *Server) awaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return poll(ctx, func() (bool, error) {
		if !s.running() {
			return false, errors.New("it exited")
		}
		return s.spec.ready(ctx, s.Addr), nil
	})
}

func (s *Server) running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return true
	}
}

// signal reaches the whole process group, for servers that have workers.
func (s *Server) signal(sig syscall.Signal) {
	if s.running() {
		_ = syscall.Kill(-s.proc.Pid, sig) // fails only if it has just ended
	}
}

// Stop shuts the server down cleanly, or kills it if that takes too long. It
// returns once the process has ended.
func (s *Server) Stop() {
	s.signal(syscall.SIGTERM)
	s.Thaw()
	select {
	case <-s.exited:
	case <-time.After(stopTimeout):
		s.Kill()
	}
}

// Kill ends the server as a crash would, and returns once it has ended.
func (s *Server) Kill() {
	s.signal(syscall.SIGKILL)
	<-s.exited
}

// Freeze suspends the server: connections are still accepted, but not answered.
func (s *Server) Freeze() {
	s.signal(syscall.SIGSTOP)
	// The signal takes a moment to reach every thread.
	time.Sleep(100 * time.Millisecond)
}

// Thaw resumes a frozen server.
func (s *Server) Thaw() { s.signal(syscall.SIGCONT) }

// Restart stops the server if it runs, and starts it on the same port and data.
func (s *Server) Restart(ctx context.Context) error {
	s.Stop()
	return s.launch(ctx)
}
