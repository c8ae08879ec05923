package interop

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const legacy, modern = "2025-11-25", "2026-07-28"

// What a tap sees of each kind of server.
const (
	inSession = "Mcp-Session-Id: "
	inJSON    = "call answered in application/json"
	inStream  = "call answered in text/event-stream"
	resumed   = "Last-Event-Id: "
)

const denial = "permission denied: tools/call get-sum"

var clients = []struct {
	name, newest string
	visit        visitor
	refusal      string // how it starts
}{
	{"Go SDK", modern, inProcess(visitWithGoSDK), "jsonrpc.Error 403: " + denial},
	{"mcp-go", modern, inProcess(visitWithMCPGo), denial},
	{"Python", modern, byScript(python, "client.py"), "MCPError 403: " + denial},
	{"TypeScript", legacy, byScript(node, "client.ts"), "StreamableHTTPError 403: "},
}

// A site is a guarded server.
type site struct {
	name, newest string
	server       http.Handler
	signs        []string // that it ran the way its name says
}

func TestClientsThroughTheProxy(t *testing.T) {
	t.Parallel()
	realm := newRealm(t)
	subject := "X-Auth-Subject: "
	sites := []site{
		{"server-everything", legacy, relay(t, serverEverything(t), nil), []string{subject, inSession}},
		{"Python", modern, relay(t, serve(t, 0, nil, python(t, "server.py")...), nil), []string{subject}},
		{"Go SDK that hangs up", legacy, goSDKServer(mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)}), []string{subject, resumed}},
	}
	guard := func(server http.Handler) string { return realm.proxy(t, listen(t, server), echoRows).endpoint }
	visitAll(t, realm, sites, guard, "get-sum", "Authorization", "eyJ") // Every token starts with the last.
}

func TestClientsThroughTheMiddleware(t *testing.T) {
	t.Parallel()
	realm := newRealm(t)
	sites := []site{
		{"Go SDK, stateful, JSON", legacy, goSDKServer(mcp.StreamableHTTPOptions{JSONResponse: true}), []string{inSession, inJSON}},
		{"Go SDK, stateful, SSE", legacy, goSDKServer(mcp.StreamableHTTPOptions{}), []string{inSession, inStream}},
		{"Go SDK, stateless, JSON", modern, goSDKServer(mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true}), []string{inJSON}},
		{"Go SDK, stateless, SSE", modern, goSDKServer(mcp.StreamableHTTPOptions{Stateless: true}), []string{inStream}},
		{"Go SDK that hangs up", legacy, goSDKServer(mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)}), []string{resumed}},
		{"mcp-go, stateful, JSON", legacy, mcpGoServer(true, false), []string{inSession, inJSON}},
		{"mcp-go, stateful, SSE", legacy, mcpGoServer(true, true), []string{inSession, inStream}},
		{"mcp-go, stateless, JSON", modern, mcpGoServer(false, false), []string{inJSON}},
		{"mcp-go, stateless, SSE", modern, mcpGoServer(false, true), []string{inStream}},
	}
	visitAll(t, realm, sites, func(server http.Handler) string { return realm.protect(t, server, echoRows) }, "get-sum")
}

// visitAll sends each client to each site. No server may see any of the withheld texts.
func visitAll(t *testing.T, realm realm, sites []site, guard func(http.Handler) (endpoint string), withheld ...string) {
	taps, endpoints := make([]*tap, len(sites)), make([]string, len(sites))
	for i, site := range sites {
		taps[i] = &tap{server: site.server}
		endpoints[i] = guard(taps[i])
	}
	for _, client := range clients {
		t.Run(client.name, func(t *testing.T) {
			reports := client.visit(t, realm.Issuer(), endpoints)
			t.Log("a refusal reads:", reports[0].Refusal)
			for i, site := range sites {
				got, seen := reports[i], taps[i].take()
				if want := min(client.newest, site.newest); got.Revision != want {
					t.Errorf("%s: they spoke %s, want %s", site.name, got.Revision, want)
				}
				if !slices.Equal(got.Tools, []string{"echo"}) {
					t.Errorf("%s: the list has %q, want echo alone", site.name, got.Tools)
				}
				if got.Before != "Echo: before" || got.After != "Echo: after" {
					t.Errorf("%s: the allowed calls gave %q and %q", site.name, got.Before, got.After)
				}
				if !strings.HasPrefix(got.Refusal, client.refusal) || !strings.Contains(got.Refusal, denial) {
					t.Errorf("%s: the refused call gave %q", site.name, got.Refusal)
				}
				for _, text := range withheld {
					if strings.Contains(seen, text) {
						t.Errorf("%s: %q reached the server:\n%s", site.name, text, seen)
					}
				}
				for _, sign := range site.signs {
					if !strings.Contains(seen, sign) {
						t.Errorf("%s: no sign of %q in:\n%s", site.name, sign, seen)
					}
				}
			}
		})
	}
}
