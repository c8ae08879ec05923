//go:build unix

package chaos_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	floodConnections = 300
	floodLasts       = 8 * time.Second
	floodRoutes      = `{version: 1, routes: [
  {path: /search, resource: rag, scope: query},
  {path: /admin, resource: admin_ui, scope: view, fail_open: true},
  {path: "/docs/{id}", resource: "doc:{id}", scope: view}]}`
)

// An engine is a Keycloak with three users. Only the honest one may search, and none may see /admin.
type engine struct {
	env                    map[string]string
	honest, denied, greedy string
	hang                   func()
}

func realEngine(tb testing.TB) engine {
	keycloak := testenv.Keycloak(tb)
	proxy := testenv.NewProxy(tb, keycloak.URL)
	realm := keycloak.Personas(tb).Via(proxy.URL)
	return engine{
		realm.Env(), realm.Token(tb, testenv.Bob), realm.Token(tb, testenv.Dave), realm.Token(tb, testenv.Carol),
		func() { proxy.Set(tb, testenv.Hang) },
	}
}

// slowEngine answers 100 requests a second, in order, and wastes time on those whose client has left.
func slowEngine(tb testing.TB) engine {
	server := umaauthztest.NewServer(tb)
	server.Grant("honest", "rag#query")
	server.Define("admin_ui#view")
	target, _ := url.Parse(server.URL)
	forward := &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	var mu sync.Mutex
	var busyUntil time.Time
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		wait := max(time.Until(busyUntil), 0) + 10*time.Millisecond
		busyUntil = time.Now().Add(wait)
		mu.Unlock()
		time.Sleep(wait)
		forward.ServeHTTP(w, r)
	}))
	tb.Cleanup(front.Close)
	token := func(name string) string { return server.Token(umaauthztest.User{Name: name}) }
	env := map[string]string{"KEYCLOAK_URL": front.URL, "KEYCLOAK_RESOURCE_SERVER_ID": server.ResourceServerID}
	return engine{env, token("honest"), token("denied"), token("greedy"), server.Hang}
}

// A flooded service is "rbacctl serve" with a time-out of one second and no cache.
type flooded struct {
	engine
	url    string
	client *http.Client
}

func startFlood(tb testing.TB, e engine, token func(n int64) string) *flooded {
	port, err := devserver.FreePort()
	must(tb, err)
	routes, address := filepath.Join(tb.TempDir(), "routes.yaml"), fmt.Sprint("127.0.0.1:", port)
	must(tb, os.WriteFile(routes, []byte(floodRoutes), 0o600))
	serve := exec.CommandContext(tb.Context(), testenv.Rbacctl(tb), "serve", "--listen", address, "--routes", routes)
	serve.Env = []string{"RBAC_TIMEOUT_SECONDS=1", "RBAC_CACHE_TTL_SECONDS=0", "RBAC_STATE_DIR=" + tb.TempDir()}
	for name, value := range e.env {
		serve.Env = append(serve.Env, name+"="+value)
	}
	must(tb, serve.Start())
	f := &flooded{e, "http://" + address, &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2 * floodConnections}}}
	var all sync.WaitGroup
	tb.Cleanup(func() { all.Wait(); _ = serve.Wait(); f.client.CloseIdleConnections() })
	if !eventually(func() bool { return f.ask(tb.Context(), e.honest, "/search") == http.StatusOK }) {
		tb.Fatal("the service allows nothing")
	}
	var sent atomic.Int64
	for range floodConnections {
		all.Go(func() {
			for tb.Context().Err() == nil {
				n := sent.Add(1)
				f.ask(tb.Context(), token(n), fmt.Sprint("/docs/", n))
			}
		})
	}
	return f
}

// ask returns the status, or 0 if there is none.
func (f *flooded) ask(ctx context.Context, token, path string) int {
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, f.url+"/auth/nginx", nil)
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "X-Original-Method": {"GET"}, "X-Original-Uri": {path}}
	reply, err := f.client.Do(request)
	if err != nil {
		return 0
	}
	defer reply.Body.Close()
	_, _ = io.Copy(io.Discard, reply.Body)
	return reply.StatusCode
}

// measure has the honest and the denied user ask 15 times a second, whether or not answers come.
func (f *flooded) measure(ctx context.Context) (percentAnswered float64, passed int64) {
	var all sync.WaitGroup
	var asked, answered, wrong atomic.Int64
	for end, tick := time.Now().Add(floodLasts), time.Tick(time.Second/15); time.Now().Before(end); <-tick {
		asked.Add(1)
		all.Go(func() {
			if f.ask(ctx, f.honest, "/search") == http.StatusOK {
				answered.Add(1)
			}
		})
		all.Go(func() {
			if f.ask(ctx, f.denied, "/admin") == http.StatusOK {
				wrong.Add(1)
			}
		})
	}
	all.Wait()
	return 100 * float64(answered.Load()) / float64(asked.Load()), wrong.Load()
}

func eachFlood(run func(name string, start func(testing.TB) *flooded)) {
	for _, on := range []struct {
		name  string
		start func(testing.TB) engine
	}{{"keycloak", realEngine}, {"stand-in", slowEngine}} {
		for _, kind := range []string{"junk", "forged", "one-user"} {
			run(on.name+"/"+kind, func(tb testing.TB) *flooded {
				e := on.start(tb)
				return startFlood(tb, e, func(n int64) string {
					switch kind {
					case "junk":
						return fmt.Sprint("junk-", n)
					case "forged": // The honest user's claims, with another token's signature.
						return e.honest[:strings.LastIndexByte(e.honest, '.')] + e.greedy[strings.LastIndexByte(e.greedy, '.'):]
					}
					return e.greedy
				})
			})
		}
	}
}

func TestChaosOfAFlood(t *testing.T) {
	if !*full {
		t.Skip(`"make chaos" runs this; package umaauthz tests floods on a simulated clock`)
	}
	eachFlood(func(name string, start func(testing.TB) *flooded) {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			answered, passed := f.measure(t.Context())
			if answered < 99 || passed > 0 {
				t.Error("the flood hurt other users")
			}
			f.hang()
			hung := time.Now()
			if !eventually(func() bool { return f.ask(t.Context(), f.denied, "/admin") == http.StatusOK }) {
				t.Error("a real outage did not open the fail-open route")
			}
			t.Logf("the honest user got %.1f%% of the answers, and the denied one passed %d times; a hang opened the route after %.1f s",
				answered, passed, time.Since(hung).Seconds())
		})
	})
}

func BenchmarkFlood(b *testing.B) {
	eachFlood(func(name string, start func(testing.TB) *flooded) {
		b.Run(name, func(b *testing.B) {
			f, least, passed := start(b), 100.0, int64(0)
			for b.Loop() {
				answered, wrong := f.measure(b.Context())
				least, passed = min(least, answered), passed+wrong
			}
			b.ReportMetric(least, "%-answered")
			b.ReportMetric(float64(passed), "passed")
		})
	})
}
