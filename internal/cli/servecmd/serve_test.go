package servecmd

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	_ "github.com/umaauthz/rbac/umaauthz/local"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const ragQuery = `{"resource":"rag","scope":"query"}`

func TestEachPathReadsItsOwnPair(t *testing.T) {
	f := newFixture(t)
	s := f.start(t)
	for path, names := range map[string][2]string{"nginx": {"X-Original", "X-Forwarded"}, "traefik": {"X-Forwarded", "X-Original"}} {
		own, other := names[0], names[1]
		ask := func(headers ...string) reply {
			return send(t, s.main, "GET /auth/"+path, append(headers, f.bob)...)
		}
		method, uri := own+"-Method: GET", own+"-Uri: /api/documents?q=1"
		ask(method, uri, forged).want(t, 200).wantHeader(t, "X-Auth-Subject", "bob-id")
		ask(method, own+"-Uri: /api/admin/x").want(t, 403, "DENY_NO_CAPABILITY")
		for _, headers := range [][]string{{}, {method}, {uri}, {method, uri, uri}, {method, method, uri}, {method + ",GET", uri}} {
			ask(headers...).want(t, 403, "DENY_RESOURCE_UNKNOWN")
			ask(append(headers, other+"-Method: GET", other+"-Uri: /public/x")...).want(t, 403, "DENY_RESOURCE_UNKNOWN")
		}
	}
	if n := strings.Count(s.log.String(), "once each"); n != 2 {
		t.Errorf("got %d warnings, want one for each path:\n%s", n, &s.log)
	}
}

func TestSubjectHeader(t *testing.T) {
	f := newFixture(t)
	s := f.start(t)
	s.nginx(t, "GET /public/x", f.bob, forged).want(t, 200).wantHeader(t, "X-Auth-Subject", "")
	if n := len(f.Requests()); n != 0 {
		t.Errorf("a public route made %d requests to Keycloak", n)
	}
	odd := f.Token(umaauthztest.User{Name: "bob", Subject: "f:1:é, 5%\r\nX: y"})
	s.nginx(t, "GET /api/documents", bearer(odd)).want(t, 200).wantHeader(t, "X-Auth-Subject", "f:1:%C3%A9%2C%205%25%0D%0AX:%20y")
}

func TestClientHeader(t *testing.T) {
	f := newFixture(t)
	s := f.start(t, "--report-only")
	long := strings.Repeat("a", 300)
	for azp, want := range map[any]string{"one": "one", "two": "two", "a b\r\nX: y": "a%20b%0D%0AX:%20y", long: long, 7: "", nil: ""} {
		token := bearer(f.Token(umaauthztest.User{Name: "bob", Claims: map[string]any{"azp": azp}}))
		for range 2 { // The second answer comes from the caches.
			s.nginx(t, "GET /api/documents", token, "X-Auth-Client: forged").want(t, 200).wantHeader(t, "X-Auth-Client", want)
		}
		s.nginx(t, "GET /public/x", token).want(t, 200).wantHeader(t, "X-Auth-Client", "")
		s.nginx(t, "GET /api/admin/x", token).want(t, 200).wantHeader(t, "X-Auth-Client", "")
	}
}

func TestAuthenticatedRow(t *testing.T) {
	f := newFixture(t)
	path := filepath.Join(t.TempDir(), "routes.yaml")
	must(t, os.WriteFile(path, []byte("version: 1\nroutes: [{path: /me, authenticated: true}]"), 0o600))
	s := start(t, f.env, "--routes", path)
	testenv.Eventually(t, "the keys", func() bool { return strings.Contains(send(t, s.main, "GET /status").body, `"origin":"keycloak"`) })
	f.Down()
	s.nginx(t, "GET /me", f.bob).want(t, 200).wantHeader(t, "X-Auth-Subject", "bob-id")
	s.nginx(t, "GET /me", f.bob+"x").want(t, 401)
	s.nginx(t, "GET /me").want(t, 401)
}

func TestReportOnly(t *testing.T) {
	f := newFixture(t)
	s := f.start(t, "--report-only")
	s.nginx(t, "GET /api/documents", f.bob).want(t, 200).wantHeader(t, "X-Auth-Subject", "bob-id")
	s.nginx(t, "GET /api/admin/x", f.bob, forged).want(t, 200).wantHeader(t, "X-Auth-Subject", "")
	s.nginx(t, "GET /unlisted").want(t, 200)
	s.check(t, `{"resource":"admin_ui","scope":"admin"}`, f.bob).want(t, 403)
	send(t, s.main, "GET /metrics").want(t, 200, `"report_only"`)
	send(t, s.main, "GET /status").want(t, 200, `"reportOnly":true`)
}

func TestAlways403AndPreflights(t *testing.T) {
	f := newFixture(t)
	preflight := []string{"Origin: https://app.example.com", "Access-Control-Request-Method: POST"}
	f.start(t).nginx(t, "OPTIONS /api/documents", preflight...).want(t, 403)

	s := f.start(t, "--always-403", "--pass-preflights")
	s.nginx(t, "OPTIONS /api/documents", preflight...).want(t, 200).wantHeader(t, "X-Auth-Subject", "")
	s.nginx(t, "OPTIONS /unlisted", preflight...).want(t, 403)
	s.nginx(t, "POST /api/documents", preflight...).want(t, 403, "DENY_INVALID_TOKEN")
	f.Down()
	s.check(t, ragQuery, f.bob).want(t, 403, "DENY_PDP_UNAVAILABLE")
}

func TestCheck(t *testing.T) {
	f := newFixture(t)
	s := start(t, f.env, "--verbose")
	s.check(t, ragQuery, f.bob).want(t, 200, `{"allowed":true,"reason":"OK","source":"keycloak"}`)
	s.check(t, "\ufeff"+ragQuery+"\r\n", f.bob).want(t, 200, `"cache"`)
	s.check(t, `{"resource":"rag","scope":"ingest"}`, f.bob, "X-Request-Id: r-1").
		want(t, 403, `{"allowed":false,"reason":"DENY_NO_CAPABILITY","source":"keycloak"}`)
	s.check(t, `{"resource":"rag","scope":""}`, f.bob).want(t, 403)
	s.check(t, `{"resource":"rag","scope":"#none"}`, f.bob).want(t, 403, "DENY_RESOURCE_UNKNOWN")
	s.check(t, ragQuery).want(t, 401).wantHeader(t, "WWW-Authenticate", "Bearer")
	s.check(t, ragQuery, f.bob, f.bob).want(t, 401)
	for _, body := range []string{
		"", "null", "[]", `{"resource":"rag"}`, `{"resource":"rag","scope":1}`, `{"Resource":"rag","scope":"query"}`,
		`{"resource":"x","resource":"rag","scope":"query"}`, `{"resource":"rag","scope":"query","token":"t"}`, ragQuery + "{}",
		`{"resource":"rag","no_scope":false}`, `{"resource":"rag","scope":"query","no_scope":true}`,
	} {
		s.check(t, body, f.bob).want(t, 400, `"allowed":false`)
	}
	s.check(t, ragQuery+strings.Repeat(" ", 8<<10), f.bob).want(t, 413)
	s.check(t, ragQuery, f.bob, "X-Big: "+strings.Repeat("x", 133<<10)).want(t, 431)
	send(t, s.main, "GET /v1/check", f.bob).want(t, 405)
	s.nginx(t, "GET /public/x").want(t, 404, "--routes")
	if !regexp.MustCompile(`(?m)^time=\S+ level=DEBUG msg=refused request_id=r-1 reason=DENY_NO_CAPABILITY detail="\w`).MatchString(s.log.String()) {
		t.Errorf("the log lacks the detail:\n%s", &s.log)
	}
}

func TestOutage(t *testing.T) {
	f := newFixture(t)
	s := f.start(t)
	f.Down()
	s.check(t, ragQuery, f.bob).want(t, 503).wantHeader(t, "Retry-After", "5")
	send(t, s.main, "GET /healthz").want(t, 200)
	send(t, s.main, "GET /status").want(t, 200, `"outage":true`, `"audit":{`, `"routes":{"count":`)
	send(t, s.main, "GET /metrics").want(t, 200, "DENY_PDP_UNAVAILABLE", "go_goroutines")
}

func TestReload(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	path := filepath.Join(t.TempDir(), "routes.yaml")
	save := func(text string) {
		must(t, os.WriteFile(path+".new", []byte(text), 0o600))
		must(t, os.Rename(path+".new", path))
	}
	save(deployed(t, "routes.yaml"))
	s := start(t, f.env, "--routes", path)
	for i, broken := range []string{"", "version: 1\nroutes: []\n", "version: 1\nroutes:\n  - {path: /"} {
		save(broken)
		testenv.Eventually(t, "a warning", func() bool { return strings.Count(s.log.String(), "the old ones stay") == i+1 })
		s.nginx(t, "GET /public/x").want(t, 200)
	}
	send(t, s.main, "GET /status").want(t, 200, `"failedReloads":3,"lastError":"`+path)
	send(t, s.main, "GET /metrics").want(t, 200, `rbac_reload_failures_total{file="routes"} 3`)

	save("version: 1\nroutes:\n  - {path: /new, resource: rag, scope: query, fail_open: true}\n")
	testenv.Eventually(t, "the keys of a fail-open route", func() bool {
		return strings.Contains(send(t, s.main, "GET /status").body, `"origin":"keycloak"`)
	})
	send(t, s.main, "GET /status").want(t, 200, `"routes":{"count":1,"failedReloads":3}`)
	s.nginx(t, "GET /public/x", f.bob).want(t, 403)
	f.Down()
	s.nginx(t, "GET /new", f.bob).want(t, 200).wantHeader(t, "X-Auth-Subject", "bob-id")
}

// The process is real, for the sake of its signal and its home folder.
func TestSIGTERMDrainsAndFlushes(t *testing.T) {
	t.Parallel()
	f, s, home := newFixture(t), &server{}, t.TempDir()
	cmd := exec.CommandContext(t.Context(), testenv.Rbacctl(t), "serve", "--listen", ":0")
	cmd.Env = append(cmd.Env, f.env...)
	cmd.Env = append(cmd.Env, "HOME="+home, "AUDIT_STDOUT_ENABLED=true", "BOOTSTRAP_ADMIN_EMAILS=root@example.com", "RBAC_TIMEOUT_SECONDS=2")
	cmd.Stdout, cmd.Stderr = &s.stdout, &s.log
	must(t, cmd.Start())
	s.awaitAddresses(t)
	testenv.Eventually(t, "the keys", func() bool { return strings.Contains(send(t, s.main, "GET /status").body, `"origin":"keycloak"`) })

	f.Hang()
	conn := write(t, s.main, "POST /v1/check", ragQuery, f.bob, "X-Request-Id: under-way")
	testenv.Eventually(t, "the check", func() bool { return len(f.Requests()) > 0 })
	must(t, cmd.Process.Signal(syscall.SIGTERM))
	read(t, conn, "the check under way").want(t, 503, "DENY_PDP_UNAVAILABLE")
	must(t, cmd.Wait())
	if !strings.Contains(s.stdout.String(), "under-way") {
		t.Errorf("no audit event in %q", &s.stdout)
	}
	if written, err := os.ReadDir(home); len(written) > 0 || err != nil {
		t.Errorf("it wrote %v, %v", written, err)
	}
}

func TestBadStart(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	wide := filepath.Join(t.TempDir(), "wide.yaml")
	must(t, os.WriteFile(wide, []byte("version: 1\nroutes: [{path: /, resource: Reports, scope: view}]"), 0o600))
	lobby := filepath.Join(t.TempDir(), "lobby.yaml")
	must(t, os.WriteFile(lobby, []byte("version: 1\nroutes: [{path: /lobby, resource: lobby, no_scope: true}]"), 0o600))
	region := filepath.Join(t.TempDir(), "region.yaml")
	must(t, os.WriteFile(region, []byte("version: 1\nroutes: [{path: /, resource: rag, scope: query, attributes: {region: north}}]"), 0o600))
	command := clitest.Command{New: New, Env: newFixture(t).env}
	for want, args := range map[string][]string{
		"need --routes":              {"--envoy-grpc-listen", ":0"},
		"--routes is empty":          {"--routes="},
		"nowhere.yaml":               {"--routes", "nowhere.yaml"},
		"RBAC_NAME_RULES":            {"--routes", wide},
		"RBAC_SERVICE_CLIENT_SECRET": {"--routes", lobby, "--service-client-secret="},
		"RBAC_PUSH_ATTRIBUTES":       {"--routes", region},
		"needs --envoy-http-listen":  {"--envoy-path-prefix", "/authz"},
		"must start with":            {"--routes", wide, "--envoy-http-listen", ":0", "--envoy-path-prefix", "authz"},
		"choose another address":     {"--routes", deployPath("routes.yaml"), "--envoy-http-listen", taken.Addr().String()},
	} {
		command.Run(t, append(args, "--listen", ":0")...).Want(t, app.Usage, want)
	}
}

func TestTheFeedShowsInStatusAndMetrics(t *testing.T) {
	f := newFixture(t)
	cfg := f.Config()
	f.env = append(f.env, "RBAC_SYNC=local", "RBAC_SERVICE_CLIENT_ID="+cfg.ServiceClientID, "RBAC_SERVICE_CLIENT_SECRET="+cfg.ServiceClientSecret)
	s := f.start(t, "--verbose")
	var shown strings.Builder
	await := func(path, text string) {
		testenv.Eventually(t, text, func() bool {
			page := send(t, s.main, "GET "+path).body
			shown.WriteString(page)
			return strings.Contains(page, text)
		})
	}
	await("/status", `"sync":{"mode":"local","state":"live"`)
	await("/metrics", `rbac_sync_state{state="live"} 1`)
	f.Down()
	await("/status", `"state":"down"`)
	if strings.Contains(shown.String()+s.log.String(), cfg.ServiceClientSecret) {
		t.Error("a page or the log holds the service account's secret")
	}
}

func TestTraceIDsReachTheTrailOnlyWhenAskedFor(t *testing.T) {
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	f, header := newFixture(t), "traceparent: 00-"+trace+"-00f067aa0ba902b7-01"
	for flag, want := range map[string]int{"--audit-extended": 3, "--audit-extended=false": 0} {
		s := start(t, append(f.env, "AUDIT_STDOUT_ENABLED=true"), "--routes", deployPath("routes.yaml"), flag)
		s.check(t, ragQuery, f.bob, header).want(t, 200)
		s.nginx(t, "GET /api/documents", f.bob, header).want(t, 200)
		s.nginx(t, "GET /unlisted", header).want(t, 403)
		s.check(t, ragQuery, f.bob, header, header).want(t, 200)
		if s.stop(); strings.Count(s.stdout.String(), `"traceId":"`+trace) != want {
			t.Errorf("%s: want %d trace ids:\n%s", flag, want, &s.stdout)
		}
	}
}
