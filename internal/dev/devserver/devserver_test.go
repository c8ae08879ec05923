package devserver

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestInstallRunsOnceAndForgetsAFailedTry(t *testing.T) {
	t.Setenv("UMAAUTHZ_CACHE", t.TempDir())
	_, err := install(t.Context(), "tool", func(dir string) error {
		must(t, os.WriteFile(filepath.Join(dir, "half"), nil, 0o600))
		return errors.New("interrupted")
	})
	if err == nil {
		t.Fatal("a failed install passed")
	}
	var fills atomic.Int32
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			dir, err := install(t.Context(), "tool", func(string) error { fills.Add(1); return nil })
			if _, half := os.Stat(filepath.Join(dir, "half")); err != nil || half == nil {
				t.Errorf("error %v; leftover file: %t", err, half == nil)
			}
		})
	}
	wg.Wait()
	if fills.Load() != 1 {
		t.Errorf("installed %d times", fills.Load())
	}
}

func TestVerifySHA256(t *testing.T) {
	path := filepath.Join(t.TempDir(), "archive")
	must(t, os.WriteFile(path, []byte("abc"), 0o600))
	must(t, verifySHA256(path, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"))
	if verifySHA256(path, keycloakSHA256) == nil {
		t.Error("a wrong checksum passed")
	}
}

func TestMissingPrerequisitesAreNamed(t *testing.T) {
	t.Setenv("UMAAUTHZ_CACHE", t.TempDir())
	t.Setenv("PATH", t.TempDir())
	t.Setenv("JAVA_HOME", "")
	_, noJava := StartKeycloak(t.Context(), Options{Dir: t.TempDir()})
	_, noMongo := StartMongo(t.Context(), Options{Dir: t.TempDir()})
	for want, err := range map[string]error{"Java": noJava, "mongod": noMongo} {
		if missing, ok := errors.AsType[*MissingError](err); !ok || !strings.Contains(missing.What, want) {
			t.Errorf("want %s missing, got %v", want, err)
		}
	}
}

func TestStartSaysWhyItFailed(t *testing.T) {
	dies := spec{name: "test", ready: accepts, argv: func(int) []string { return []string{"sh", "-c", "echo last words"} }}
	if _, err := start(t.Context(), dies, Options{Dir: t.TempDir()}); err == nil || !strings.Contains(err.Error(), "last words") {
		t.Errorf("want the log, got %v", err)
	}
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer busy.Close()
	port := busy.Addr().(*net.TCPAddr).Port
	if _, err := start(t.Context(), dies, Options{Dir: t.TempDir(), Port: port}); err == nil || !strings.Contains(err.Error(), fmt.Sprint("port ", port)) {
		t.Errorf("want the port, got %v", err)
	}
}

func TestStopDetachedSparesAReusedProcessID(t *testing.T) {
	other := exec.Command("sleep", "60")
	other.SysProcAttr = procAttr(true)
	must(t, other.Start())
	dir := t.TempDir()
	must(t, (&Server{proc: other.Process, opts: Options{Dir: dir}}).record())
	must(t, StopDetached(t.Context(), dir))

	must(t, other.Process.Signal(syscall.SIGTERM))
	_ = other.Wait()
	if got := other.ProcessState.Sys().(syscall.WaitStatus).Signal(); got != syscall.SIGTERM {
		t.Errorf("the other process was ended by %v", got)
	}
}
