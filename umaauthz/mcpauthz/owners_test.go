package mcpauthz_test

import (
	"context"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

var sharedKey = mcpauthz.Options{SessionKey: []byte("sixteen bytes or more")}

func TestASessionBelongsToWhoeverOpenedIt(t *testing.T) {
	r := newRig(t, sharedKey)
	r.replies(stream, "id: e.1\ndata:\n\n", "Mcp-Session-Id: s.1")
	opened := r.post(r.bob, call("initialize", `{}`))
	session, event := opened.header("Mcp-Session-Id"), strings.TrimPrefix(strings.Split(opened.text(), "\n")[0], "id: ")
	use := func(token string, header ...string) string {
		var outcomes []string
		for method, body := range map[string]string{http.MethodPost: call("ping", `{}`), http.MethodGet: "", http.MethodDelete: ""} {
			a := r.send(request(method, token, body, header...))
			if outcomes = append(outcomes, a.outcome()); a.seen != nil {
				outcomes[len(outcomes)-1] = a.Header.Get("Mcp-Session-Id") + a.Header.Get("Last-Event-Id")
			}
			equal(t, method, outcomes[len(outcomes)-1], outcomes[0])
		}
		return outcomes[0]
	}
	const unknown = "404 0"
	equal(t, "its owner", use(r.bob, "Mcp-Session-Id: "+session, "Last-Event-ID: "+event), "s.1e.1")
	const cancel = `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`
	equal(t, "cancelling in a session, and without one", r.post(r.bob, cancel, "Mcp-Session-Id: "+session).outcome()+r.post(r.bob, cancel).outcome(), passed+"202 0")
	equal(t, "a refreshed token", use(r.token(umaauthztest.User{Name: "bob"}), "Mcp-Session-Id: "+session), "s.1")
	equal(t, "another user", use(r.alice, "Mcp-Session-Id: "+session), unknown)
	equal(t, "another user's replay", use(r.alice, "Last-Event-ID: "+event), unknown)
	equal(t, "another agent", use(r.token(umaauthztest.User{Name: "bob", Claims: map[string]any{"azp": "other"}}), "Mcp-Session-Id: "+session), unknown)
	for _, forged := range []string{"s.1", "s", "s.2" + session[3:], event, session + "A", "." + session} {
		equal(t, forged, use(r.bob, "Mcp-Session-Id: "+forged), unknown)
	}
	r.guard = r.replica(sharedKey)
	equal(t, "another replica", use(r.bob, "Mcp-Session-Id: "+session), "s.1")
	t.Setenv("RBAC_MCP_SESSION_KEY", " sixteen bytes or more\n")
	r.guard = r.replica(mcpauthz.Options{})
	equal(t, "the key from the environment", use(r.bob, "Mcp-Session-Id: "+session), "s.1")
	t.Setenv("RBAC_MCP_SESSION_KEY", "")
	for _, key := range []string{"", "short"} {
		r.guard = r.replica(mcpauthz.Options{SessionKey: []byte(key)})
		session = r.post(r.bob, call("initialize", `{}`)).header("Mcp-Session-Id")
		r.guard = r.replica(mcpauthz.Options{SessionKey: []byte(key)})
		equal(t, "a replica with the key "+key, use(r.bob, "Mcp-Session-Id: "+session), unknown)
	}

	nameless := func() string { return r.token(umaauthztest.User{Name: "bob", Claims: map[string]any{"sub": nil}}) }
	first := nameless()
	session = r.post(first, call("initialize", `{}`)).header("Mcp-Session-Id")
	equal(t, "tokens without sub", use(first, "Mcp-Session-Id: "+session)+use(nameless(), "Mcp-Session-Id: "+session), "s.1"+unknown)
}

// Clients store the ids of tasks, so a later release must accept this one.
func TestTheSealsFormatIsFixed(t *testing.T) {
	r := newRig(t, sharedKey, func(cfg *umaauthz.Config) { cfg.UnsafeTrustTokens = true })
	token := r.token(umaauthztest.User{Name: "bob", Subject: "b", Claims: map[string]any{"iss": "https://sso.example.com/realms/a"}})
	equal(t, "a task of version 1", r.post(token, call("tasks/get", `{"taskId":"t.Oztrtam67CJT2N_ympGvCg"}`)).outcome(), passed)
}

func TestATaskBelongsToWhoeverCreatedIt(t *testing.T) {
	for _, created := range []string{`{"resultType":"task","taskId":"t1"}`, `{"task":{"taskId":"t1"}}`} {
		r := newRig(t, sharedKey)
		r.replies("application/json", result(created))
		sealed := regexp.MustCompile(`t1\.[\w-]+`).FindString(r.post(r.bob, call("tools/call", `{"name":"search"}`)).text())
		withID := func(text, id string) string { return strings.ReplaceAll(text, "ID", id) }
		const related = `"_meta":{"io.modelcontextprotocol/related-task":{"taskId":"ID"}}`

		list := `{"tasks":[{"taskId":"other"},{"taskId":"t1"}]}`
		r.replies("application/json", result(list))
		equal(t, "its owner's list", r.post(r.bob, call("tasks/list", `{}`)).text(), result(`{"tasks":[{"taskId":"`+sealed+`"}]}`))
		equal(t, "another's list", r.post(r.alice, call("tasks/list", `{}`)).text(), result(`{"tasks":[]}`))

		r.guard = r.replica(sharedKey)
		r.replies("application/json", result(withID(`{"taskId":"ID",`+related+`}`, "t1")))
		for _, body := range []string{
			call("tasks/get", `{"taskId":"ID"}`), call("tasks/update", `{"taskId":"ID"}`), call("tasks/cancel", `{"taskId":"ID"}`), call("tasks/result", `{"taskId":"ID"}`),
			call("subscriptions/listen", `{"notifications":{"taskIds":["ID"]}}`), call("ping", `{`+related+`}`),
		} {
			a := r.post(r.bob, withID(body, sealed))
			equal(t, body, a.outcome(), passed)
			equal(t, "what the server got", a.body, withID(body, "t1"))
			equal(t, "what the client got", a.text(), result(withID(`{"taskId":"ID",`+related+`}`, sealed)))
			equal(t, "another user", r.post(r.alice, withID(body, sealed)).outcome(), "200 -32602")
			equal(t, "the server's own id", r.post(r.bob, withID(body, "t1")).outcome(), "200 -32602")
		}
		equal(t, "the header", r.post(r.bob, withID(call("tasks/get", `{"taskId":"ID"}`), sealed), "Mcp-Name: "+sealed).Header.Get("Mcp-Name"), "t1")
		equal(t, "a response", r.post(r.bob, result(withID(`{`+related+`}`, sealed))).body, result(withID(`{`+related+`}`, "t1")))

		news := `data: {"jsonrpc":"2.0","method":"notifications/tasks/status","params":{"taskId":"ID"}}` + "\n\n"
		r.replies(stream, withID(news, "t1")+withID(news, "other"))
		equal(t, "its owner's news", r.send(request(http.MethodGet, r.bob, "")).text(), withID(news, sealed))
		equal(t, "another's news", r.send(request(http.MethodGet, r.alice, "")).text(), "")
	}
}

func TestAHandlerKnowsItsCallerEvenByItsSessionsFirstContext(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	r.replies("application/json", result(`{}`), "Mcp-Session-Id: s")
	opened := r.post(r.bob, call("initialize", `{}`))
	first := context.WithoutCancel(opened.Context())
	r.post(r.bob, call("initialize", `{}`), "Mcp-Session-Id: "+opened.header("Mcp-Session-Id"))
	r.keycloak.Logout(r.bob)
	equal(t, "the first token", mcpauthz.Check(first, "doc:1", "read").Allowed, false)

	a := r.post(r.token(umaauthztest.User{Name: "bob", Email: "new@example.com"}), call("tools/call", `{"name":"search"}`),
		"Mcp-Session-Id: "+opened.header("Mcp-Session-Id"), "X-Request-Id: r2")
	for _, ctx := range []context.Context{first, context.WithoutCancel(a.Context())} {
		equal(t, "the caller", mcpauthz.CallerFrom(ctx).Email+" "+mcpauthz.ClientFrom(ctx)+" "+mcpauthz.RequestIDFrom(ctx), "new@example.com agent r2")
		equal(t, "further checks", mcpauthz.Check(ctx, "doc:1", "read").Allowed && !mcpauthz.Check(ctx, "doc:2", "read").Allowed, true)
	}
	equal(t, "outside a guard", mcpauthz.Check(t.Context(), "doc:1", "read").Allowed || mcpauthz.ClientFrom(t.Context()) != "", false)
}
