//go:build unix

package textfile

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %.40q (%v), want %q", path, got, err, want)
	}
}

// onFullDisk runs write while no file may grow past 1 MiB.
func onFullDisk(t *testing.T, write func() error) error {
	var usual syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: usual.Max}))
	defer func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual)) }()
	return write()
}

func TestFailedOutputLeavesWhatWasThere(t *testing.T) {
	folder, large := t.TempDir(), make([]byte, 2<<20)
	path := filepath.Join(folder, "page")
	must(t, WriteOutput(path, []byte("good"), 0o600))
	inPlace := func(data []byte) error {
		return withFile(path, 0, func(f *os.File) error { return overwrite(f, int64(len("good")), data) })
	}
	for name, write := range map[string]func() error{
		"old":      func() error { return WriteOutput(path, large, 0o600) },
		"new":      func() error { return WriteOutput(path+"2", large, 0o600) },
		"in place": func() error { return inPlace(large) },
	} {
		if err := onFullDisk(t, write); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: the error is %v", name, err)
		}
		wantText(t, path, "good")
		if left, _ := os.ReadDir(folder); len(left) != 1 {
			t.Errorf("%s: the folder holds %v", name, left)
		}
	}
	must(t, inPlace([]byte("ok")))
	wantText(t, path, "ok")
}

func TestOutputKeepsLinksAndModes(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.Mkdir("sub", 0o700))
	must(t, os.Symlink("../page", "sub/link"))
	for _, mode := range []os.FileMode{0o600, 0o664} { // At first the link leads nowhere.
		must(t, WriteOutput("sub/link", []byte(mode.String()), 0o600))
		wantText(t, "page", mode.String())
		if info, _ := os.Stat("page"); info.Mode() != mode {
			t.Errorf("the mode is %v, want %v", info.Mode(), mode)
		}
		must(t, os.Chmod("page", 0o664))
	}
	for _, path := range []string{"sub", "absent/page", "absent/"} {
		if WriteOutput(path, nil, 0o600) == nil {
			t.Errorf("%s was written", path)
		}
	}
}

func TestOutputGoesIntoPipesAndOpenDescriptors(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, syscall.Mkfifo("pipe", 0o600))
	pipe, err := os.OpenFile("pipe", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer func() { _ = pipe.Close() }()
	must(t, WriteOutput("pipe", []byte("page"), 0o600))
	if got, err := io.ReadAll(pipe); string(got) != "page" {
		t.Errorf("the pipe gave %q (%v)", got, err)
	}

	log, err := os.Create("log") // as when a shell redirects standard output
	must(t, err)
	defer func() { _ = log.Close() }()
	_, err = log.WriteString("earlier, ")
	must(t, err)
	must(t, os.Symlink(fmt.Sprint("/dev/fd/", log.Fd()), "stdout"))
	must(t, WriteOutput("stdout", []byte("page"), 0o600))
	wantText(t, "log", "earlier, page")
}
