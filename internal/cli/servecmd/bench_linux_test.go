package servecmd

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// BenchmarkServeMemory reports the peak resident memory of a real process with default settings.
// MongoDB is down, and allowed requests with the longest fields overfill the audit queue. Then, while
// those go on, 5,000 connections send the largest headers slowly, and come back when they are refused.
func BenchmarkServeMemory(b *testing.B) {
	const events, users, slowClients, floodTime = 25_000, 1_000, 5_000, 20 * time.Second
	long := func(n int) string { return strings.Repeat("x", n) }
	f, path := newFixture(b), "/"+long(1100)
	f.Grant("bob", long(255)+"#"+long(255))
	var tokens []string
	for i := range users {
		tokens = append(tokens, f.Token(umaauthztest.User{Name: "bob", Subject: fmt.Sprint(i, long(1024)), Email: long(1024) + "@example.com"}))
	}
	routes := filepath.Join(b.TempDir(), "routes.yaml")
	must(b, os.WriteFile(routes, fmt.Appendf(nil, "version: 1\nroutes: [{path: %s, resource: %s, scope: %[2]s}]", path, long(255)), 0o600))
	mongo := testenv.NewProxy(b, f.URL)
	mongo.Set(b, testenv.Reset)

	for b.Loop() {
		s := &server{}
		cmd := exec.CommandContext(b.Context(), testenv.Rbacctl(b), "serve", "--listen", ":0", "--routes", routes)
		cmd.Env = append([]string{"MONGODB_URI=mongodb" + strings.TrimPrefix(mongo.URL, "http"), "RBAC_SERVICE_NAME=" + long(1024)}, f.env...)
		cmd.Stderr = &s.log
		must(b, cmd.Start())
		s.awaitAddresses(b)

		var sent, failed atomic.Int64
		ask := func(client *http.Client, endpoint string) {
			n := sent.Add(1)
			req, _ := http.NewRequestWithContext(b.Context(), http.MethodGet, "http://"+s.main+endpoint, nil)
			req.Header = http.Header{
				"Authorization": {"Bearer " + tokens[n%users]}, "X-Request-Id": {fmt.Sprintf("%0128d", n)},
				"X-Original-Method": {"GET"}, "X-Original-Uri": {path},
			}
			if resp, err := client.Do(req); err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
				failed.Add(1)
			}
		}
		var group sync.WaitGroup
		kept := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}}
		for range 8 {
			group.Go(func() {
				for sent.Load() < events {
					ask(kept, "/auth/nginx")
				}
			})
		}
		group.Wait()
		if sent.Store(0); failed.Load() > 0 {
			b.Fatalf("%d requests failed before the flood:\n%.2000s", failed.Load(), &s.log)
		}
		if status := send(b, s.main, "GET /status").body; !regexp.MustCompile(`"dropped":[1-9]`).MatchString(status) {
			b.Fatalf("the audit queue is not full: %s", status)
		}
		b.ReportMetric(peakMiB(b, cmd.Process.Pid), "before-MiB")

		flood, stop := context.WithTimeout(b.Context(), floodTime)
		for range slowClients {
			group.Go(func() { sendSlowly(flood, s.main) })
		}
		for fresh := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}); flood.Err() == nil; time.Sleep(5 * time.Millisecond) {
			ask(kept, "/auth/nginx")
			ask(fresh, "/auth/nginx")
			ask(fresh, "/healthz")
		}
		group.Wait()
		stop()
		b.ReportMetric(peakMiB(b, cmd.Process.Pid), "peak-MiB")
		b.ReportMetric(100-100*float64(failed.Load())/float64(sent.Load()), "%-served")
		b.ReportMetric(float64(sent.Load()), "honest-requests")
		must(b, cmd.Process.Kill())
		_ = cmd.Wait()
	}
}

// sendSlowly sends 128 KiB of headers in 8 seconds, and never ends them.
func sendSlowly(ctx context.Context, addr string) {
	piece := strings.Repeat("x", 16<<10-8)
	for ctx.Err() == nil {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			time.Sleep(time.Second)
			continue
		}
		_, err = io.WriteString(conn, unfinished)
		for i := 0; i < 8 && cmp.Or(err, ctx.Err()) == nil; i++ {
			_, err = io.WriteString(conn, piece)
			time.Sleep(time.Second)
		}
		conn.Close()
	}
}

func peakMiB(b *testing.B, pid int) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(b, err)
	kib, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	must(b, err)
	return kib / 1024
}
