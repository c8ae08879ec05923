package runner

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"time"
)

// grace is how long a runner that has failed gets to show why.
const grace = 2 * time.Second

// A Process is a started runner. It is asked one question at a time. The text of its errors
// continues a sentence that starts with its name, and may quote whatever it printed.
type Process struct {
	output
	cmd      *exec.Cmd
	stdin    io.WriteCloser
	timeout  time.Duration
	answered map[string]bool

	lines   chan string   // of stdout; closed once the process has ended and all is read
	flooded chan error    // a stream went past its limit
	stopped chan struct{} // closed by Stop
	done    chan struct{} // closed once exit is set
	exit    error
}

// Start runs a shell command in a process group of its own. The timeout is for each answer,
// and for the exit. The caller must call Stop.
func Start(command string, env []string, timeout time.Duration) (*Process, error) {
	p := &Process{
		cmd: shell(command), timeout: timeout, answered: map[string]bool{},
		lines: make(chan string), flooded: make(chan error, 2), stopped: make(chan struct{}), done: make(chan struct{}),
	}
	stdout, stdoutEnd := io.Pipe()
	stderr, stderrEnd := io.Pipe()
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = env, stdoutEnd, stderrEnd
	p.cmd.WaitDelay = grace // A child that it left behind may hold the pipes open.
	var err error
	if p.stdin, err = p.cmd.StdinPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("could not be started: %w", err)
	}
	var readers sync.WaitGroup
	readers.Go(func() { p.read("stdout", stdout, p.offer) })
	readers.Go(func() { p.read("stderr", stderr, p.addStderr) })
	go func() {
		if err := p.cmd.Wait(); !errors.Is(err, exec.ErrWaitDelay) {
			p.exit = err
		}
		endGroup(p.cmd)
		_, _ = stdoutEnd.Close(), stderrEnd.Close()
		readers.Wait()
		close(p.done)
		close(p.lines)
	}()
	return p, nil
}

func (p *Process) read(name string, stream *io.PipeReader, other func(string)) {
	defer stream.Close()
	if err := p.scan(name, stream, other); err != nil {
		p.flooded <- err
	}
}

func (p *Process) offer(line string) {
	select {
	case p.lines <- line:
	case <-p.stopped:
	}
}

var (
	errEnded  = errors.New("the runner has ended")
	errSilent = errors.New("the runner is silent")
)

// next waits for a line of stdout.
func (p *Process) next(ctx context.Context, patience time.Duration) (string, error) {
	select {
	case line, open := <-p.lines:
		switch {
		case open:
			return line, nil
		case len(p.flooded) > 0:
			return "", <-p.flooded
		}
		return "", errEnded
	case err := <-p.flooded:
		return "", err
	case <-time.After(patience):
		return "", errSilent
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// Ask sends one question and waits for its answer. After an error only Stop may be called.
func (p *Process) Ask(ctx context.Context, q Question) (Answer, error) {
	// The write blocks if the runner does not read, and fails if it has ended. The wait for the answer
	// detects both.
	go func() { _ = json.NewEncoder(p.stdin).Encode(q) }()
	line, err := p.next(ctx, p.timeout)
	switch {
	case errors.Is(err, errSilent):
		return Answer{}, p.explainSilence(ctx, q.ID)
	case errors.Is(err, errEnded) && p.exit != nil:
		return Answer{}, fmt.Errorf("crashed (%w) before it answered id %q", p.exit, q.ID)
	case errors.Is(err, errEnded):
		return Answer{}, fmt.Errorf("exited before it answered id %q; it must read until the end of its input", q.ID)
	case err != nil:
		return Answer{}, err
	}
	answer, err := parseAnswer(line)
	if err != nil || answer.ID != q.ID {
		return Answer{}, p.stray(line)
	}
	p.answered[q.ID] = true
	return answer, nil
}

// stray says what is wrong with a line that is not the answer now due.
func (p *Process) stray(line string) error {
	answer, err := parseAnswer(line)
	switch {
	case err != nil:
		return fmt.Errorf("printed noise on stdout (%w): %s", err, line)
	case p.answered[answer.ID]:
		return fmt.Errorf("repeated id %q", answer.ID)
	}
	return fmt.Errorf("answered an unknown id: %s", answer.ID)
}

// explainSilence closes the runner's input and watches what it does. That shows whether it buffers its
// output, skipped the question, or hangs.
func (p *Process) explainSilence(ctx context.Context, id string) error {
	_ = p.stdin.Close()
	line, err := p.next(ctx, grace)
	switch answer, _ := parseAnswer(line); {
	case err == nil && answer.ID != id:
		return p.stray(line)
	case err == nil && len(p.answered) == 0:
		return ErrWaitsForEnd
	case err == nil:
		return fmt.Errorf("answered id %q only after %s, once its input had ended; it must answer each line "+
			"as it comes and flush stdout (if it is merely slow, raise --runner-timeout)", id, p.timeout)
	case errors.Is(err, errEnded):
		return fmt.Errorf("skipped id %q: no answer within %s, nor at the end of its input", id, p.timeout)
	}
	return fmt.Errorf("hung: no answer to id %q within %s (if it is merely slow, raise --runner-timeout)", id, p.timeout)
}

// Finish ends the input, and waits for a clean exit.
func (p *Process) Finish(ctx context.Context) error {
	_ = p.stdin.Close()
	switch line, err := p.next(ctx, p.timeout); {
	case err == nil:
		return p.stray(line)
	case errors.Is(err, errSilent):
		return fmt.Errorf("hung: still running %s after the end of its input", p.timeout)
	case !errors.Is(err, errEnded):
		return err
	case p.exit != nil:
		return fmt.Errorf("crashed (%w) at the end of its input", p.exit)
	}
	return nil
}

// Stop ends the process group, if it still runs, and waits until all its output is read.
func (p *Process) Stop() {
	select {
	case <-p.stopped:
	case <-p.done:
	default:
		close(p.stopped)
		endGroup(p.cmd)
	}
	<-p.done
}
