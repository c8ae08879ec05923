package mcpcmd_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

type object = map[string]any

// bareProxy is the standard library's reverse proxy.
func bareProxy(b *testing.B, target string, each func(*http.Request)) string {
	address, _ := url.Parse(target)
	bare := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(address); each(r.In) }}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).EnableFullDuplex() // Otherwise an early reply can break the request's copy.
		bare.ServeHTTP(w, r)
	}))
	b.Cleanup(server.Close)
	return server.URL
}

// compare sends the same request through the guard and through a bare proxy.
func compare(b *testing.B, n int, p *proxy, upstream http.HandlerFunc, token, body string) {
	server := httptest.NewServer(upstream)
	b.Cleanup(server.Close)
	requests := func(url string) func(int) {
		return func(n int) {
			for range n {
				reply := open(b, url+"/mcp", token, body)
				if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.Body.Close() != nil || reply.StatusCode != http.StatusOK {
					b.Fatal(reply, err)
				}
			}
		}
	}
	ratio.Report(b, n, requests(bareProxy(b, server.URL, func(*http.Request) {})), requests(p.url))
}

// BenchmarkMCPCall has a server that does no work. At 0.8 of the bare rate, x-floor is 1.25.
func BenchmarkMCPCall(b *testing.B) {
	env, token := standIn(b)
	compare(b, 20, startProxy(b, searchRules, env, answerWith(emptyResult)), answerWith(emptyResult), token, searchCall)
}

// toolsRealm has a resource for each tool. Its user "all" holds each, and "half" every second one.
func toolsRealm(tools int) object {
	var resources, users, policies []object
	for n := range tools {
		resources = append(resources, object{"name": fmt.Sprintf("tool:jira_tool_%04d", n), "type": fmt.Sprint("kind", n%2), "scopes": []object{{"name": "invoke"}}})
	}
	for kind, name := range []string{"half", "all"} {
		users = append(users, object{
			"username": name, "enabled": true, "email": name + "@example.com", "firstName": "A", "lastName": "B",
			"credentials": []object{{"type": "password", "value": "pw"}}, "realmRoles": []string{"half", "all"}[:kind+1],
		})
		policies = append(policies,
			object{"name": name, "type": "role", "config": object{"roles": `[{"id": "` + name + `"}]`}},
			object{"name": "for-" + name, "type": "resource", "config": object{"defaultResourceType": fmt.Sprint("kind", kind), "applyPolicies": `["` + name + `"]`}})
	}
	audience := object{"name": "mcp", "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper",
		"config": object{"included.custom.audience": publicURL, "access.token.claim": "true"}}
	return object{"realm": "tools", "enabled": true, "users": users, "roles": object{"realm": []object{{"name": "half"}, {"name": "all"}}}, "clients": []object{{
		"clientId": "api", "secret": "secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "protocolMappers": []object{audience},
		"authorizationServicesEnabled": true, "authorizationSettings": object{"scopes": []object{{"name": "invoke"}}, "resources": resources, "policies": policies},
	}}}
}

// BenchmarkMCPList lists 1,000 tools, each with a resource of its own in a real Keycloak.
func BenchmarkMCPList(b *testing.B) {
	const count, list = 1000, `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`
	type schema struct {
		Type        string            `json:"type"`
		Description string            `json:"description,omitempty"`
		Properties  map[string]schema `json:"properties,omitempty"`
	}
	type tool struct {
		Name        string `json:"name"`
		Description string `json:"description"`
		InputSchema schema `json:"inputSchema"`
	}
	tools := make([]tool, count)
	for n := range tools {
		tools[n] = tool{fmt.Sprintf("jira_tool_%04d", n), strings.Repeat("It does one thing well. ", 5), schema{Type: "object", Properties: map[string]schema{
			"project": {Type: "string", Description: "The key of the project"}, "limit": {Type: "integer", Description: "How many to return"},
		}}}
	}
	encode := func() string {
		text, _ := json.Marshal(object{"jsonrpc": "2.0", "id": 1, "result": object{"tools": tools}})
		return string(text)
	}
	encoding := func(w http.ResponseWriter, r *http.Request) { answerWith(encode())(w, r) }

	realm, asked := testenv.Keycloak(b).ImportRealm(b, toolsRealm(count)), new(atomic.Int64)
	env := []string{
		"KEYCLOAK_URL=" + bareProxy(b, realm.URL, func(*http.Request) { asked.Add(1) }), "KEYCLOAK_REALM=" + realm.Name, "KEYCLOAK_RESOURCE_SERVER_ID=api",
		"RBAC_TIMEOUT_SECONDS=120", "RBAC_CACHE_TTL_SECONDS=600",
	}
	const rules = "version: 1\nurl: " + publicURL + "\ntools: [{name: 'jira_*', resource: 'tool:{name}', scope: invoke}]"
	for _, run := range []struct {
		name, user string
		shown      int
		upstream   http.HandlerFunc
	}{{"Encoded", "all", count, encoding}, {"Ready", "all", count, answerWith(encode())}, {"HalfDenied", "half", count / 2, encoding}} {
		b.Run(run.name, func(b *testing.B) {
			p, token := startProxy(b, rules, env, run.upstream), realm.Login(b, "api", "secret", run.user, "pw").Access
			fetch(b, p.url+"/mcp", token, `{}`) // It is refused, once the signing keys are there.
			before := asked.Load()
			if got := fetch(b, p.url+"/mcp", token, list); strings.Count(got, `"name"`) != run.shown {
				b.Fatalf("%.300s", got)
			}
			cold := asked.Load() - before
			compare(b, 1, p, run.upstream, token, list)
			b.ReportMetric(float64(cold), "cold-requests")
		})
	}
}

// BenchmarkMCPStreams reports the peak resident memory of a real process, whose open streams each
// carry 4 events of 50 kB.
func BenchmarkMCPStreams(b *testing.B) {
	const events = 4
	event := `data: {"jsonrpc":"2.0","method":"notifications/message","params":{"data":"` + strings.Repeat("x", 50_000) + `"}}` + "\n\n"
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for range events {
			_, _ = io.WriteString(w, event)
		}
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	defer upstream.Close()
	env, token := standIn(b)
	for _, streams := range []int{1000, 5000} {
		b.Run(strconv.Itoa(streams), func(b *testing.B) {
			for b.Loop() {
				p := &proxy{TB: b, rules: filepath.Join(b.TempDir(), "mcp.yaml")}
				p.saveRules(searchRules)
				cmd := exec.CommandContext(b.Context(), testenv.Rbacctl(b), "mcp", "--rules", p.rules, "--listen", ":0", "--upstream", upstream.URL)
				if cmd.Env, cmd.Stderr = env, p; cmd.Start() != nil {
					b.Fatal("rbacctl does not start")
				}
				address := "http://" + p.await(`msg=serving listen=(\S+)`) + "/mcp"
				for range streams {
					reply := open(b, address, token, "")
					defer reply.Body.Close()
					if _, err := bufio.NewReader(reply.Body).Discard(events * len(event)); err != nil {
						b.Fatal(err)
					}
				}
				status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
				_, _ = cmd.Process.Kill(), cmd.Wait()
				if err != nil {
					b.Skip("this needs Linux")
				}
				peak, _ := strconv.ParseFloat(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1], 64)
				b.ReportMetric(peak/1024, "peak-MiB")
			}
		})
	}
}
