package servecmd

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const forged = "X-Auth-Subject: forged"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func deployPath(name string) string { return filepath.Join(testenv.Root(), "deploy", name) }

// deployed returns a file of deploy/ with each old text, which must be there, replaced by a new one.
func deployed(t testing.TB, name string, oldNew ...string) string {
	t.Helper()
	text, err := os.ReadFile(deployPath(name))
	must(t, err)
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(string(text), oldNew[i]) {
			t.Fatalf("%s lacks %q", name, oldNew[i])
		}
	}
	return strings.NewReplacer(oldNew...).Replace(string(text))
}

type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A server is a running "rbacctl serve".
type server struct {
	main, envoyHTTP, envoyGRPC string
	stdout, log                output
	stop                       func() int
}

func (s *server) awaitAddresses(t testing.TB) {
	t.Helper()
	testenv.Eventually(t, "the server", func() bool {
		if strings.Contains(s.log.String(), "rbacctl:") {
			t.Fatal(s.log.String())
		}
		return strings.Contains(s.log.String(), "msg=serving")
	})
	for name, into := range map[string]*string{"listen": &s.main, "envoy_http": &s.envoyHTTP, "envoy_grpc": &s.envoyGRPC} {
		if found := regexp.MustCompile(name + `=(127\.0\.0\.1:\d+)`).FindStringSubmatch(s.log.String()); found != nil {
			*into = found[1]
		}
	}
}

func start(t testing.TB, env []string, args ...string) *server {
	t.Helper()
	s, exit := &server{}, make(chan int, 1)
	ctx, cancel := context.WithCancel(t.Context())
	process := app.Process{Args: append([]string{"serve", "--listen", ":0"}, args...), Env: env, Stdout: &s.stdout, Stderr: &s.log}
	go func() {
		exit <- app.Run(ctx, process, func(a *app.App) *cobra.Command {
			root := &cobra.Command{Use: "rbacctl"}
			root.AddCommand(New(a))
			return root
		})
	}()
	s.stop = sync.OnceValue(func() int { cancel(); return <-exit })
	t.Cleanup(func() {
		if code := s.stop(); code != 0 || strings.Contains(s.log.String()+s.stdout.String(), "eyJ") {
			t.Errorf("exit code %d, or a token in the output:\n%s", code, &s.log)
		}
	})
	s.awaitAddresses(t)
	return s
}

// A fixture is a stand-in Keycloak in which bob holds rag#query alone.
type fixture struct {
	*umaauthztest.Server
	env []string
	bob string // an Authorization header's line
}

func newFixture(t testing.TB) *fixture {
	kc := umaauthztest.NewServer(t)
	kc.Define("admin_ui#admin", "rag#ingest")
	kc.Grant("bob", "rag#query")
	return &fixture{
		Server: kc,
		env:    []string{"KEYCLOAK_URL=" + kc.URL, "KEYCLOAK_REALM=" + kc.Realm, "KEYCLOAK_RESOURCE_SERVER_ID=" + kc.ResourceServerID},
		bob:    bearer(kc.Token(umaauthztest.User{Name: "bob", Subject: "bob-id"})),
	}
}

func (f *fixture) start(t testing.TB, args ...string) *server {
	t.Helper()
	return start(t, f.env, append([]string{"--routes", deployPath("routes.yaml")}, args...)...)
}

func bearer(token string) string { return "Authorization: Bearer " + token }

type reply struct {
	asked  string
	status int
	header http.Header
	body   string
}

// write sends a request as it is written, which an http.Client would not.
func write(t testing.TB, addr, line, body string, headers ...string) net.Conn {
	t.Helper()
	head := append([]string{line + " HTTP/1.1", "Host: " + addr, fmt.Sprint("Content-Length: ", len(body))}, headers...)
	return dial(t, addr, strings.Join(head, "\r\n")+"\r\n\r\n"+body)
}

func dial(t testing.TB, addr, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = io.WriteString(conn, text)
	must(t, err)
	return conn
}

func read(t testing.TB, conn net.Conn, asked string) reply {
	t.Helper()
	defer conn.Close()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return reply{asked, resp.StatusCode, resp.Header, string(body)}
}

func send(t testing.TB, addr, line string, headers ...string) reply {
	t.Helper()
	return read(t, write(t, addr, line, "", headers...), line)
}

func (s *server) check(t testing.TB, body string, headers ...string) reply {
	t.Helper()
	return read(t, write(t, s.main, "POST /v1/check", body, headers...), fmt.Sprintf("%.60q", body))
}

// nginx asks as nginx does.
func (s *server) nginx(t testing.TB, line string, headers ...string) reply {
	t.Helper()
	method, uri, _ := strings.Cut(line, " ")
	r := send(t, s.main, "GET /auth/nginx", append(headers, "X-Original-Method: "+method, "X-Original-URI: "+uri)...)
	r.asked = line
	return r
}

func (r reply) want(t testing.TB, status int, inBody ...string) reply {
	t.Helper()
	if r.status != status {
		t.Errorf("%s: got %d %.200q, want %d", r.asked, r.status, r.body, status)
	}
	for _, text := range inBody {
		if !strings.Contains(r.body, text) {
			t.Errorf("%s: %.600q lacks %q", r.asked, r.body, text)
		}
	}
	return r
}

func (r reply) wantHeader(t testing.TB, name, value string) {
	t.Helper()
	if got := r.header.Values(name); len(got) != 1 || got[0] != value {
		t.Errorf("%s: %s is %q, want %q", r.asked, name, got, value)
	}
}
