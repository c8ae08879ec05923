package mcpcmd_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/mcpcmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	publicURL   = "https://tools.example.com/mcp"
	searchRules = "version: 1\nurl: " + publicURL + "\ntools: [{name: search, resource: rag, scope: query}]\n"
	searchCall  = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"search","arguments":{"query":"what is new"}}}`
	emptyResult = `{"jsonrpc":"2.0","id":1,"result":{"content":[]}}`
)

// A proxy is a running "rbacctl mcp".
type proxy struct {
	testing.TB
	url, rules string
	stop       func() int

	mu  sync.Mutex
	log strings.Builder
}

func (p *proxy) Write(line []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.Write(line)
}

// await returns the first group of a pattern, once the log has it.
func (p *proxy) await(pattern string) (group string) {
	p.Helper()
	testenv.Eventually(p, "the log has "+pattern, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		found := regexp.MustCompile(pattern).FindStringSubmatch(p.log.String())
		if found == nil && strings.Contains(p.log.String(), "rbacctl:") {
			p.Fatal(p.log.String())
		} else if found != nil {
			group = found[len(found)-1]
		}
		return found != nil
	})
	return group
}

func (p *proxy) saveRules(text string) {
	if err := os.WriteFile(p.rules, []byte(text), 0o600); err != nil {
		p.Fatal(err)
	}
}

func runProxy(t testing.TB, rules string, env []string, args ...string) *proxy {
	p, exit := &proxy{TB: t, rules: filepath.Join(t.TempDir(), "mcp.yaml")}, make(chan int, 1)
	p.saveRules(rules)
	ctx, cancel := context.WithCancel(t.Context())
	process := app.Process{Args: append([]string{"mcp", "--rules", p.rules}, args...), Env: env, Stdout: p, Stderr: p}
	go func() {
		exit <- app.Run(ctx, process, func(a *app.App) *cobra.Command {
			root := &cobra.Command{Use: "rbacctl"}
			root.AddCommand(mcpcmd.New(a))
			return root
		})
	}()
	p.stop = sync.OnceValue(func() int { cancel(); return <-exit })
	t.Cleanup(func() {
		if p.stop(); strings.Contains(p.log.String(), "eyJ") || strings.Contains(p.log.String(), "s3cret") {
			t.Errorf("a secret is in the output:\n%s", &p.log)
		}
	})
	return p
}

func startProxy(t testing.TB, rules string, env []string, upstream http.HandlerFunc, args ...string) *proxy {
	server := httptest.NewServer(upstream)
	t.Cleanup(server.Close)
	p := runProxy(t, rules, env, append([]string{"--listen", ":0", "--upstream", server.URL + "/inner?own=1"}, args...)...)
	p.url = "http://" + p.await(`msg=serving listen=(\S+)`)
	return p
}

// standIn returns the settings of a Keycloak in which bob holds rag#query, and his token.
func standIn(t testing.TB) (env []string, token string) {
	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")
	env = []string{"KEYCLOAK_URL=" + kc.URL, "KEYCLOAK_REALM=" + kc.Realm, "KEYCLOAK_RESOURCE_SERVER_ID=" + kc.ResourceServerID}
	return env, kc.Token(umaauthztest.User{Name: "bob", Subject: "bob é", Claims: map[string]any{"aud": publicURL, "azp": "agent"}})
}

// open sends a POST, or a GET if there is no body.
func open(t testing.TB, url, token, body string, header ...string) *http.Response {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), map[bool]string{true: http.MethodGet, false: http.MethodPost}[body == ""], url, strings.NewReader(body))
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	for pair := range slices.Chunk(header, 2) {
		request.Header.Add(pair[0], pair[1])
	}
	reply, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

// fetch returns the status and the body.
func fetch(t testing.TB, url, token, body string, header ...string) string {
	t.Helper()
	reply := open(t, url, token, body, header...)
	defer reply.Body.Close()
	text, _ := io.ReadAll(reply.Body)
	return fmt.Sprint(reply.StatusCode, " ", string(text))
}

func answerWith(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, text)
	}
}

func holds(t testing.TB, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %.500q, want %q in it", got, want)
	}
}

func TestTheServerGetsTheSubjectAndNeverTheToken(t *testing.T) {
	env, token := standIn(t)
	p := startProxy(t, searchRules, append(env, "RBAC_MCP_UPSTREAM_TOKEN=s3cret-of-its-own"), func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Content-Length")
		fmt.Fprintln(w, r.URL)
		_ = r.Header.Write(w)
	}, "--pass-header", "x-tenant", "--pass-header", "X-Forwarded-Access-Token")
	got := fetch(t, p.url+"/mcp?access_token="+token, token, searchCall,
		"Cookie", "a=b", "X-Forwarded-Access-Token", token, "Mcp-Param-Key", token, "Mcp-Param-Region", "eu", "X-Tenant", "acme", "X-Request-Id", "r1",
		"X-Auth-Subject", "forged", "X_Auth_Subject", "forged", "Connection", "X-Auth-Subject", "Origin", "https://tools.example.com", "User-Agent", "test")
	want := `200 /inner?own=1
Authorization: Bearer s3cret-of-its-own
Content-Type: application/json
Mcp-Param-Region: eu
User-Agent: test
X-Auth-Client: agent
X-Auth-Subject: bob%20%C3%A9
X-Request-Id: r1
X-Tenant: acme
`
	if got = strings.ReplaceAll(got, "\r", ""); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestTheServerGetsTheHeadersThatWereChecked(t *testing.T) {
	env, token := standIn(t)
	p := startProxy(t, searchRules, env, func(w http.ResponseWriter, r *http.Request) { _ = r.Header.Write(w) }, "--pass-header", "X-Forwarded-For")
	got := fetch(t, p.url+"/mcp", token, searchCall,
		"Connection", "Content-Type, Mcp-Protocol-Version", "Mcp-Protocol-Version", "2025-11-25", "X-Forwarded-For", "192.0.2.1")
	for _, want := range []string{"Content-Type: application/json", "Mcp-Protocol-Version: 2025-11-25", "X-Forwarded-For: 192.0.2.1"} {
		holds(t, got, want)
	}
}

func TestACallIsNotSentTwice(t *testing.T) {
	env, token := standIn(t)
	var calls atomic.Int64
	p := startProxy(t, searchRules, env, func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 2 { // It comes on the connection of the first.
			panic(http.ErrAbortHandler)
		}
		answerWith(emptyResult)(w, r)
	})
	holds(t, fetch(t, p.url+"/mcp", token, searchCall), "200 ")
	holds(t, fetch(t, p.url+"/mcp", token, searchCall), "502 ")
}

func TestAServerThatFailsIsA502(t *testing.T) {
	env, token := standIn(t)
	for cause, upstream := range map[string]http.HandlerFunc{
		"check RBAC_MCP_UPSTREAM_TOKEN": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) },
		"correct --upstream": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/inner/", http.StatusTemporaryRedirect)
		},
		"EOF": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		p := startProxy(t, searchRules, env, upstream)
		holds(t, fetch(t, p.url+"/mcp", token, searchCall), `502 {"jsonrpc":"2.0","id":1,"error":{"code":502`)
		p.await(cause)
	}
}

func TestTheLogNamesSlipsInTheSetUp(t *testing.T) {
	env, token := standIn(t)
	p := startProxy(t, searchRules, env, http.NotFound)
	holds(t, fetch(t, p.url+"/mcp", token, searchCall)+fetch(t, p.url+"/mcp", "junk", searchCall), "404 page not found\n401 ")
	p.await("(?s)often ends in /mcp.*the token is not a JWT")
}

func TestTheRulesAreReloaded(t *testing.T) {
	env, token := standIn(t)
	p := startProxy(t, searchRules, env, answerWith(emptyResult))
	p.saveRules(searchRules + "tools: []\n")
	p.await("not reloaded")
	holds(t, fetch(t, p.url+"/mcp", token, searchCall), "200 "+emptyResult)
	holds(t, fetch(t, p.url+"/status", "", ""), `"rules":{"count":1,"failedReloads":`)
	holds(t, fetch(t, p.url+"/metrics", "", ""), `rbac_reload_failures_total{file="mcp_rules"}`)
	p.saveRules(strings.Replace(searchRules, "search", "find", 1))
	p.await("reloaded the rules")
	holds(t, fetch(t, p.url+"/mcp", token, searchCall), "403 ")
}

func TestTheStatusIsNotForThePublic(t *testing.T) {
	env, _ := standIn(t)
	p := startProxy(t, searchRules, env, nil)
	holds(t, fetch(t, p.url+"/status", "", "", "X-Forwarded-For", "192.0.2.1"), "404 ")
	p = startProxy(t, searchRules, env, nil, "--admin-listen", ":0")
	holds(t, fetch(t, p.url+"/healthz", "", "")+fetch(t, p.url+"/metrics", "", ""), "200 ok\n404 ")
	holds(t, fetch(t, "http://"+p.await(`admin=(\S+)`)+"/status", "", ""), "200 {")
}

func TestAStopEndsStreamsAndFinishesCalls(t *testing.T) {
	env, token := standIn(t)
	streamEnded := make(chan struct{})
	p := startProxy(t, searchRules, env, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		w.(http.Flusher).Flush()
		if r.Method == http.MethodGet {
			<-r.Context().Done()
			close(streamEnded)
			return
		}
		<-streamEnded
		fmt.Fprintf(w, "data: %s\n\n", emptyResult)
	})
	stream, call := open(t, p.url+"/mcp", token, ""), open(t, p.url+"/mcp", token, searchCall)
	defer stream.Body.Close()
	defer call.Body.Close()
	code := p.stop()
	_, cut := io.ReadAll(stream.Body)
	if answer, _ := io.ReadAll(call.Body); code != 0 || cut != nil || !strings.Contains(string(answer), emptyResult) {
		t.Errorf("exit code %d, %v, %q", code, cut, answer)
	}
}

func TestMistakesAreNamedAtTheStart(t *testing.T) {
	env, _ := standIn(t)
	for _, tc := range []struct{ rules, variable, args, want string }{
		{searchRules, "", "--listen :0", "give --rules and --upstream"},
		{searchRules, "", "--upstream localhost:3001", "--upstream must be an http or https URL"},
		{searchRules, "", "--upstream http://user:s3cret@localhost", "without a user or a password"},
		{searchRules, "", "--upstream http://localhost --pass-header Authorization", "no header that may be passed on"},
		{searchRules, "RBAC_MCP_SESSION_KEY=s3cret", "--upstream http://localhost", "at least 16 characters"},
		{searchRules, "RBAC_MCP_UPSTREAM_TOKEN=Bearer s3cret", "--upstream http://localhost", "give it bare"},
		{searchRules, "", "--upstream http://localhost --session-key-file s3cret", "give its path"},
		{strings.Replace(searchRules, "rag", "Rag", 1), "", "--upstream http://localhost", "line 3.*RBAC_NAME_RULES"},
		{"version: 1\nurl: " + publicURL, "", "--upstream http://localhost", "it lists no rules"},
	} {
		p := runProxy(t, tc.rules, append(env, tc.variable), strings.Fields(tc.args)...)
		if p.await(tc.want); p.stop() != 2 {
			t.Errorf("%s: exit code %d", tc.args, p.stop())
		}
	}
}

func TestBothListenersServeTLS(t *testing.T) {
	env, _ := standIn(t)
	certificate := testenv.NewCertificate(t)
	p := startProxy(t, searchRules, env, answerWith(emptyResult), append(certificate.Flags(), "--admin-listen", ":0")...)
	client := http.Client{Transport: &http.Transport{TLSClientConfig: certificate.Client, DisableKeepAlives: true}}
	for _, listener := range []string{"listen", "admin"} {
		reply, err := client.Get("https://" + p.await(` `+listener+`=(\S+)`) + "/healthz")
		if err != nil {
			t.Fatal(err)
		}
		_ = reply.Body.Close()
		holds(t, reply.Status, "200")
	}
	reply, err := client.Get("https://" + p.await(` admin=(\S+)`) + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	metrics, _ := io.ReadAll(reply.Body)
	holds(t, string(metrics), `rbac_reload_failures_total{file="certificate"} 0`)
}

func TestTheTrailNamesTheAgentAndTheTrace(t *testing.T) {
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	env, token := standIn(t)
	p := startProxy(t, searchRules, append(env, "RBAC_AUDIT_EXTENDED=true", "AUDIT_STDOUT_ENABLED=true"), answerWith(emptyResult))
	holds(t, fetch(t, p.url+"/mcp", token, searchCall, "Traceparent", "00-"+trace+"-00f067aa0ba902b7-01"), "200")
	holds(t, p.await(`AUDIT (.*)`), `"clientId":"agent","tenant":"caipe","traceId":"`+trace)
}
