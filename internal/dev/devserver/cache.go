package devserver

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// MissingError says that a prerequisite is not on this machine.
type MissingError struct {
	What, HowToGet string
}

func (e *MissingError) Error() string { return e.What + " is missing: " + e.HowToGet }

// CacheDir returns the named folder in the cache, and makes it if need be. The
// cache is UMAAUTHZ_CACHE, or else "umaauthz" in the user's cache folder.
func CacheDir(name string) (string, error) {
	root := os.Getenv("UMAAUTHZ_CACHE")
	if root == "" {
		user, err := os.UserCacheDir()
		if err != nil {
			return "", fmt.Errorf("no cache folder (set UMAAUTHZ_CACHE): %w", err)
		}
		root = filepath.Join(user, "umaauthz")
	}
	dir, err := filepath.Abs(filepath.Join(root, name))
	if err != nil {
		return "", err
	}
	return dir, os.MkdirAll(dir, 0o700)
}

// Lock waits for the named lock, which holds between processes and between
// goroutines. The system releases it if the process dies.
func Lock(ctx context.Context, name string) (unlock func(), err error) {
	dir, err := CacheDir("locks")
	if err != nil {
		return nil, err
	}
	f, err := os.OpenFile(filepath.Join(dir, name), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	unlock = func() { _ = f.Close() }
	err = poll(ctx, func() (bool, error) {
		err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return false, nil
		}
		return true, err
	})
	if err != nil {
		unlock()
		return nil, fmt.Errorf("waiting for the lock %s: %w", f.Name(), err)
	}
	return unlock, nil
}

// install returns the cache folder called name, running fill on it the first
// time. The folder is filled in place, since conda packages cannot be moved;
// only a marker, written last, tells a whole install from an interrupted one.
func install(ctx context.Context, name string, fill func(dir string) error) (string, error) {
	unlock, err := Lock(ctx, name)
	if err != nil {
		return "", err
	}
	defer unlock()
	parent, err := CacheDir("installed")
	if err != nil {
		return "", err
	}
	dir := filepath.Join(parent, name)
	marker := filepath.Join(dir, ".complete")
	if _, err := os.Stat(marker); err == nil {
		return dir, nil
	}
	if err := errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)); err != nil {
		return "", err
	}
	if err := fill(dir); err != nil {
		return "", fmt.Errorf("installing %s: %w", name, err)
	}
	return dir, os.WriteFile(marker, nil, 0o600)
}

// condaProgram returns the program on PATH, or else installs it from the
// conda-forge package pkg. Micromamba checks each package against the
// channel's checksums.
func condaProgram(ctx context.Context, program, pkg, version string) (string, error) {
	if path, err := exec.LookPath(program); err == nil {
		return path, nil
	}
	return installConda(ctx, program, pkg, version)
}

// installConda is condaProgram without the look at PATH.
func installConda(ctx context.Context, program, pkg, version string) (string, error) {
	dir, err := install(ctx, pkg+"-"+version, func(dir string) error {
		if _, err := exec.LookPath("micromamba"); err != nil {
			return &MissingError{program, "put it on PATH, or install micromamba, which then fetches it"}
		}
		announce(pkg+" "+version, dir)
		return runTool(ctx, dir, "micromamba", "create", "--yes", "--quiet", "--prefix", filepath.Join(dir, "env"),
			"--override-channels", "--channel", "conda-forge", pkg+"="+version)
	})
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, "env", "bin", program), nil
}

// announce explains the long wait of a first run.
func announce(what, dir string) {
	fmt.Fprintf(os.Stderr, "Installing %s into %s (once)\n", what, dir)
}

// runTool runs a command in dir. Its output is shown only if it fails.
func runTool(ctx context.Context, dir string, argv ...string) error {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir = dir
	cmd.Env = serverEnv()
	cmd.SysProcAttr = procAttr(false)
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", filepath.Base(argv[0]), err, tail(out))
	}
	return nil
}

func verifySHA256(path, want string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	h := sha256.New()
	if _, err := io.Copy(h, f); err != nil {
		return err
	}
	if got := hex.EncodeToString(h.Sum(nil)); got != want {
		return fmt.Errorf("%s has SHA-256 %s, not %s", filepath.Base(path), got, want)
	}
	return nil
}

// poll calls done until it reports true or an error, or ctx ends.
func poll(ctx context.Context, done func() (bool, error)) error {
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// tail returns the end of a tool's output, where its error is.
func tail(out []byte) []byte { return out[max(0, len(out)-3000):] }
