package interop

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
)

// echoRows let Bob and the agent use echo alone. Only Alice may use get-sum, and no row lists the other tools.
const echoRows = `
tools:
  - {name: echo, resource: rag, scope: query}
  - {name: get-sum, resource: rag, scope: admin}
`

// rulesFor returns a rules file, and makes its url an audience of the agent's tokens.
func (r realm) rulesFor(t *testing.T, endpoint, rows string) []byte {
	r.AddAudience(t, agentID, endpoint)
	return fmt.Appendf(nil, "version: 1\nurl: %s\n%s", endpoint, rows)
}

// A proxy is a running "rbacctl mcp".
type proxy struct {
	endpoint       string
	settings, argv []string
}

func (r realm) proxy(t *testing.T, upstream, rows string, settings ...string) proxy {
	t.Helper()
	rbacctl, file := testenv.Rbacctl(t), filepath.Join(t.TempDir(), "mcp.yaml")
	port, err := devserver.FreePort()
	must(t, err)
	must(t, os.WriteFile(file, r.rulesFor(t, fmt.Sprintf("http://127.0.0.1:%d/mcp", port), rows), 0o600))
	p := proxy{argv: []string{rbacctl, "mcp", "--verbose", "--rules", file, "--upstream", upstream, "--listen"}}
	for name, value := range r.Env() {
		p.settings = append(p.settings, name+"="+value)
	}
	p.endpoint = p.start(t, port, settings)
	return p
}

// replica starts another process with the same rules, on a port of its own.
func (p proxy) replica(t *testing.T, settings ...string) (endpoint string) {
	return p.start(t, 0, settings)
}

func (p proxy) start(t *testing.T, port int, settings []string) (endpoint string) {
	settings = append(settings, "MONGODB_URI=", "RBAC_STATE_DIR="+t.TempDir())
	return serve(t, port, append(settings, p.settings...), p.argv...)
}

// protect serves a handler behind the middleware.
func (r realm) protect(t *testing.T, handler http.Handler, rows string) (endpoint string) {
	t.Helper()
	authorizer, err := umaauthz.New(umaauthz.Config{
		KeycloakURL: r.URL, Realm: r.Name, ResourceServerID: r.ResourceServerID, StateDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler),
	})
	must(t, err)
	t.Cleanup(func() { _ = authorizer.Close(context.Background()) })
	server := httptest.NewUnstartedServer(nil)
	endpoint = "http://" + server.Listener.Addr().String() + "/mcp"
	rules, err := mcpauthz.ParseRules(r.rulesFor(t, endpoint, rows))
	must(t, err)
	server.Config.Handler = mcpauthz.New(authorizer, mcpauthz.Options{}).Protect(rules, handler)
	server.Start()
	closeAtEnd(t, server)
	return endpoint
}

// listen serves a handler without a guard.
func listen(t *testing.T, handler http.Handler) (endpoint string) {
	server := httptest.NewServer(handler)
	closeAtEnd(t, server)
	return server.URL + "/mcp"
}

func closeAtEnd(t *testing.T, server *httptest.Server) {
	t.Cleanup(func() {
		server.CloseClientConnections() // Close would wait for open streams.
		server.Close()
	})
}
