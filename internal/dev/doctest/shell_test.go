package doctest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const blockTimeout = 5 * time.Minute

// A shell runs blocks one after another, as a reader's terminal would.
type shell struct {
	t       *testing.T
	dir     string // the scratch folder
	state   string // a script that restores the variables, the functions and the working directory
	program string // from build
	token   string // for Go blocks, unless the page exports its own
	printed string // by the latest block
}

func newShell(t *testing.T, env map[string]string) *shell {
	t.Helper()
	if _, err := exec.LookPath("bash"); err != nil {
		testenv.Missing(t, "bash", "install it with your system's package manager")
	}
	s := &shell{t: t, dir: t.TempDir(), state: filepath.Join(t.TempDir(), "state")}
	write(t, s.state, assignments("export ", env)+"cd "+quote(s.dir)+"\n")
	return s
}

func assignments(prefix string, env map[string]string) string {
	var lines strings.Builder
	for name, value := range env {
		fmt.Fprintf(&lines, "%s%s=%s\n", prefix, name, quote(value))
	}
	return lines.String()
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// runPage stops at the first failure, since later blocks build on earlier ones.
func (s *shell) runPage(p *page) error {
	ports := s.freePorts(p)
	for _, b := range p.blocks {
		if err := s.runBlock(b.rewritten(ports)); err != nil {
			return fmt.Errorf("%s: %w\n%s--- printed:\n%s", b, err, b.text, s.printed)
		}
	}
	return nil
}

func (s *shell) freePorts(p *page) *strings.Replacer {
	var pairs []string
	for _, b := range p.blocks {
		for _, port := range b.directives["port"] {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			must(s.t, err)
			defer listener.Close() // Held until all are chosen, so that they differ.
			pairs = append(pairs, port, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
		}
	}
	return strings.NewReplacer(pairs...)
}

func (b block) rewritten(r *strings.Replacer) block {
	directives := map[string][]string{}
	for name, args := range b.directives {
		for _, arg := range args {
			directives[name] = append(directives[name], r.Replace(arg))
		}
	}
	b.text, b.directives = r.Replace(b.text), directives
	return b
}

func (s *shell) runBlock(b block) error {
	if b.has("file") {
		write(s.t, filepath.Join(s.dir, b.arg("file")), b.text)
	}
	if b.has("output") {
		return checkOutput(b.text, s.printed)
	}
	if !b.runs() {
		return nil
	}
	script := b.text
	if b.lang == "go" {
		script = fmt.Sprintf("(set -a; RBAC_TOKEN=%s; . %s; . %s; %s %s %s)", quote(s.token),
			quote(filepath.Join(s.dir, ".env")), quote(s.state), quote(s.program), quote(b.String()), b.arg("run"))
	}
	if err := s.run(b.arg("before")+"\n"+script, cmp.Or(b.arg("exit"), "0")); err != nil {
		return err
	}
	for _, pattern := range b.directives["prints"] {
		if found, err := regexp.MatchString("(?m)"+pattern, s.printed); !found {
			return errors.Join(fmt.Errorf("nothing printed matches %s", pattern), err)
		}
	}
	if b.has("after") {
		printed := s.printed
		if err := s.run(b.arg("after"), "0"); err != nil {
			return fmt.Errorf("after it, %s: %w", b.arg("after"), err)
		}
		s.printed = printed
	}
	return nil
}

var lastCommand = regexp.MustCompile(`(?:.*(?:\\|\||&&)\n)*.*$`)

// run wants the exit code from the script's last command, and success from all before it.
func (s *shell) run(script, wantExit string) error {
	dir := s.t.TempDir()
	reached := filepath.Join(dir, "reached")
	if wantExit != "0" {
		script = strings.TrimSpace(script)
		at := lastCommand.FindStringIndex(script)[0]
		script = script[:at] + ": > " + quote(reached) + "\n" + script[at:]
	}
	save := `{ export -p; declare -f; printf 'cd %q\n' "$PWD"; } > ` + quote(s.state)
	script = fmt.Sprintf(". %s\ntrap %s EXIT\nset -euo pipefail\n%s", quote(s.state), quote(save), script)

	// A file and not a pipe, which a background job would hold open.
	out, err := os.Create(filepath.Join(dir, "printed"))
	must(s.t, err)
	defer out.Close()
	ctx, cancel := context.WithTimeout(s.t.Context(), blockTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "--norc", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = s.dir, []string{}, out, out
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // No terminal to prompt on, and a group of its own.
	must(s.t, cmd.Start())
	_ = cmd.Wait() // The exit code says it all.
	if group := -cmd.Process.Pid; syscall.Kill(group, 0) == nil {
		s.t.Cleanup(func() { _ = syscall.Kill(group, syscall.SIGKILL) })
	}
	printed, err := os.ReadFile(out.Name())
	must(s.t, err)
	s.printed = string(printed)

	if got := strconv.Itoa(cmd.ProcessState.ExitCode()); got != wantExit {
		return errors.Join(fmt.Errorf("exit code %s, want %s", got, wantExit), ctx.Err())
	}
	if _, err := os.Stat(reached); wantExit != "0" && err != nil {
		return errors.New("a command before the last one failed")
	}
	return nil
}

func checkOutput(shown, printed string) error {
	for line := range strings.Lines(shown) {
		line = strings.TrimSuffix(line, "\n")
		pattern := "(?m)^" + strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*") + "$"
		at := regexp.MustCompile(pattern).FindStringIndex(printed)
		if at == nil {
			return fmt.Errorf("this line was not printed, or not in this order: %s", line)
		}
		printed = printed[min(at[1]+1, len(printed)):]
	}
	return nil
}
