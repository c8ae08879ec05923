package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// run starts each service that the environment does not name already, runs the
// command, and ends the services again, whatever becomes of the command.
func run(ctx context.Context, services []service, argv []string, log io.Writer) error {
	dir, err := os.MkdirTemp("", "umaauthz-run-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	env := append(os.Environ(), devserver.EnvRunDir+"="+dir)
	var absent []string
	for _, s := range services {
		if os.Getenv(s.testVar) != "" {
			fmt.Fprintf(log, "Using the %s that %s names\n", s.name, s.testVar)
			continue
		}
		fmt.Fprintf(log, "Starting %s\n", s.name)
		server, err := s.start(ctx, devserver.Options{Dir: filepath.Join(dir, s.name)})
		if missing, ok := errors.AsType[*devserver.MissingError](err); ok && os.Getenv("CI") != "true" {
			absent = append(absent, fmt.Sprintf("%s was not started. %v", s.name, missing))
			continue
		}
		if err != nil {
			return err
		}
		defer server.Kill()
		env = append(env, s.testVar+"="+server.URL)
	}

	err = runCommand(ctx, argv, env)
	skips, _ := os.ReadFile(filepath.Join(dir, devserver.SkipsFile)) // absent if nothing was skipped
	reportSkips(log, absent, string(skips))
	return err
}

// runCommand gives the command a process group, so that an interrupt reaches
// the test binaries that "go test" starts as well.
func runCommand(ctx context.Context, argv, env []string) error {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env = env
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGINT) }
	cmd.WaitDelay = 10 * time.Second
	return cmd.Run()
}

// reportSkips names each missing prerequisite once. skips has a line for each test.
func reportSkips(w io.Writer, absent []string, skips string) {
	if len(absent) == 0 && skips == "" {
		return
	}
	fmt.Fprintln(w, "\nNot everything was tested:")
	for _, line := range absent {
		fmt.Fprintln(w, "  "+line)
	}
	count := map[string]int{}
	for line := range strings.Lines(skips) {
		count[line]++
	}
	for _, line := range slices.Sorted(maps.Keys(count)) {
		fmt.Fprintf(w, "  %d skipped: %s", count[line], line)
	}
}
