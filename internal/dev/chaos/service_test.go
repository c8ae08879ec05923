//go:build unix

package chaos_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli"
	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const asService = "UMAAUTHZ_CHAOS_SERVICE"

// TestMain makes this binary rbacctl on demand, with the race detector if the test has it.
func TestMain(m *testing.M) {
	if os.Getenv(asService) == "" {
		os.Exit(m.Run())
	}
	collect := make(chan os.Signal, 1)
	signal.Notify(collect, syscall.SIGUSR1)
	go func() {
		for range collect {
			runtime.GC()
		}
	}()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // It ends if the test dies.
		os.Exit(1)
	}()
	os.Exit(cli.Main())
}

// A service is "rbacctl serve". Each of its processes has the same port, state folder and log.
type service struct {
	address, url, stateDir string
	env                    []string
	log                    *os.File
	process                *exec.Cmd
}

func newService(t *testing.T, env map[string]string) *service {
	port, err := devserver.FreePort()
	must(t, err)
	s := &service{address: fmt.Sprint("127.0.0.1:", port), stateDir: t.TempDir()}
	s.url = "http://" + s.address
	s.log, err = os.OpenFile(filepath.Join(t.TempDir(), "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	must(t, err)
	s.env = []string{
		asService + "=1", "RBAC_STATE_DIR=" + s.stateDir,
		fmt.Sprint("RBAC_TIMEOUT_SECONDS=", checkTimeout.Seconds()), fmt.Sprint("RBAC_CACHE_TTL_SECONDS=", cacheTTL.Seconds()),
		"GORACE=halt_on_error=1 atexit_sleep_ms=0",
	}
	for name, value := range env {
		s.env = append(s.env, name+"="+value)
	}
	t.Cleanup(func() {
		s.kill()
		if text := s.logText(t); t.Failed() {
			t.Log("the service's log ends:\n" + text[max(0, len(text)-4000):])
		}
		_ = s.log.Close()
	})
	return s
}

func (s *service) start(r *run) {
	self, err := os.Executable()
	must(r.T, err)
	process := exec.Command(self, "serve", "--listen", s.address)
	process.Env, process.Stderr = s.env, s.log
	_, err = process.StdinPipe()
	must(r.T, err)
	must(r.T, process.Start())
	s.process = process
	r.await("the service to listen", func() bool {
		_, err := s.get("/healthz")
		return err == nil
	})
}

func (s *service) terminate(t *testing.T) {
	must(t, s.process.Process.Signal(syscall.SIGTERM))
	process := s.process.Process
	defer time.AfterFunc(patience, func() { _ = process.Kill() }).Stop()
	if err := s.process.Wait(); err != nil {
		t.Fatalf("after SIGTERM: %v", err)
	}
}

func (s *service) kill() {
	if s.process != nil {
		_ = s.process.Process.Kill()
		_ = s.process.Wait()
	}
}

func (s *service) get(path string) ([]byte, error) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get(s.url + path)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	return io.ReadAll(reply.Body)
}

func (s *service) logText(t *testing.T) string {
	text, err := os.ReadFile(s.log.Name())
	must(t, err)
	return string(text)
}

func (s *service) spoolFiles(t *testing.T) []string {
	files, err := filepath.Glob(filepath.Join(s.stateDir, "spool", "*", "*"))
	must(t, err)
	for i, file := range files {
		files[i] = strings.TrimSuffix(file, filepath.Ext(file)) // Sealing changes the extension.
	}
	return files
}

// metric returns a metric that has no labels.
func (r *run) metric(name string) float64 {
	r.Helper()
	page, err := r.service.get("/metrics")
	found := regexp.MustCompile(`\n` + name + ` (\S+)`).FindSubmatch(page)
	if found == nil {
		r.Fatalf("no metric %s (%v)", name, err)
	}
	value, err := strconv.ParseFloat(string(found[1]), 64)
	must(r.T, err)
	return value
}

type usage struct{ goroutines, files, heapKiB int }

func (r *run) usage() usage {
	must(r.T, r.service.process.Process.Signal(syscall.SIGUSR1))
	time.Sleep(100 * time.Millisecond)
	return usage{
		heapKiB:    int(r.metric("go_memstats_heap_alloc_bytes")) >> 10,
		goroutines: int(r.metric("go_goroutines")), files: int(r.metric("process_open_fds")),
	}
}

// rest stops the load, lets the trail catch up and the spool empty, and ends the kept-alive
// connections, whose number depends on past bursts.
func (r *run) rest() {
	r.load.pause()
	r.await("the last events to be stored", func() bool {
		return r.metric("rbac_audit_queue_depth") == 0 && len(r.service.spoolFiles(r.T)) == 0
	})
	r.blip(testenv.Pass)
}

// idleUsage is the least of several readings.
func (r *run) idleUsage() usage {
	r.rest()
	defer r.load.resume()
	least := r.usage()
	for range 8 {
		now := r.usage()
		least = usage{min(least.goroutines, now.goroutines), min(least.files, now.files), min(least.heapKiB, now.heapKiB)}
	}
	return least
}

func (r *run) expectUsage(before usage) {
	r.rest()
	defer r.load.resume()
	// The room is for MongoDB's connection pool, new metric series and buffers that have grown.
	limit := usage{before.goroutines + 2, before.files + 2, before.heapKiB + 1024}
	var now usage
	if !eventually(func() bool {
		now = r.usage()
		return now.goroutines <= limit.goroutines && now.files <= limit.files && now.heapKiB <= limit.heapKiB
	}) {
		r.Error("goroutines, files or memory did not return to their start")
	}
	r.Logf("goroutines %d -> %d, open files %d -> %d, heap %d -> %d KiB",
		before.goroutines, now.goroutines, before.files, now.files, before.heapKiB, now.heapKiB)
}
