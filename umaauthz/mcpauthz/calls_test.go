package mcpauthz_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const passed, denied, badParams, badRequest, notJSON, mismatch = "passed", "403 403", "400 -32602", "400 -32600", "400 -32700", "400 -32020"

func TestEachMethodIsDecidedOnItsBody(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	for _, tc := range [][3]string{
		{"tools/call", `{"name":"search"}`, passed},
		{"tools/call", `{"n\u0061me":"\u0073earch"}`, passed},
		{"tools/call", `{"n\u0061me":"\u0064elete_all"}`, denied},
		{"tools/call", `{"name":"Search"}`, denied},
		{"tools/call", `{"name":"unlisted"}`, denied},
		{"tools/call", `{"name":"jira_get"}`, passed},
		{"tools/call", `{"name":"jira_create"}`, denied},
		{"tools/call", `{"name":"jira_get#invoke,x"}`, denied},
		{"tools/call", `{"name":"open","arguments":{"doc_id":"1","a":1,"A":2}}`, passed},
		{"tools/call", `{"name":"open","arguments":{"doc_id":"2"}}`, denied},
		{"tools/call", `{"name":"open","arguments":{"doc_id":"1","docId":"2"}}`, badParams},
		{"tools/call", `{"name":"open","arguments":{"doc_id":["1"]}}`, badParams},
		{"tools/call", `{"name":"open"}`, badParams},
		{"tools/call", `{"name":"search","requestState":"x","inputResponses":{}}`, passed},
		{"tools/call", `{}`, badParams},
		{"tools/call", `["search"]`, badRequest},
		{"prompts/get", `{"name":"greet"}`, passed},
		{"prompts/get", `{"name":"audit"}`, denied},
		{"prompts/get", `{"name":"AUDIT "}`, denied},
		{"prompts/get", `{"name":"summary","arguments":{"id":"1"}}`, passed},
		{"resources/read", `{"uri":"file:///public/a"}`, passed},
		{"resources/read", `{"uri":"file:///public/board/a"}`, denied},
		{"resources/read", `{"uri":"file:///public/%2e%2E/etc"}`, denied},
		{"resources/subscribe", `{"uri":"file:///public/a"}`, passed},
		{"resources/subscribe", `{"uri":"file:///private"}`, denied},
		{"completion/complete", `{"ref":{"type":"ref/prompt","name":"greet"}}`, passed},
		{"completion/complete", `{"ref":{"type":"ref/prompt","name":"audit"}}`, denied},
		{"completion/complete", `{"ref":{"type":"ref/prompt","name":"summary"}}`, denied},
		{"completion/complete", `{"ref":{"type":"ref/resource","uri":"file:///public/{path}"}}`, passed},
		{"completion/complete", `{"ref":{"type":"ref/resource","uri":"file:///public/a","name":"audit"}}`, badParams},
		{"subscriptions/listen", `{"notifications":{"toolsListChanged":true}}`, passed},
		{"subscriptions/listen", `{"notifications":{"resourceSubscriptions":["file:///public/a","file:///public/b"]}}`, passed},
		{"subscriptions/listen", `{"notifications":{"resourceSubscriptions":["file:///public/a","file:///public/board/b"]}}`, denied},
		{"subscriptions/listen", `{"notifications":{"resource_subscriptions":["file:///private"]}}`, badParams},
		{"subscriptions/listen", `{"notifications":{"resourceSubscriptions":[null]}}`, badParams},
		{"subscriptions/listen", `{"notifications":{"taskIds":["t"]}}`, "200 -32602"},
		{"tasks/get", `{"taskId":"t"}`, "200 -32602"},
		{"tasks/get", `{"task_id":"t"}`, badParams},
		{"initialize", `{}`, passed}, {"server/discover", `{}`, passed}, {"ping", `null`, passed}, {"tools/list", `{}`, passed},
		{"tools/run", `{"name":"search"}`, "200 -32601"},
		{"Tools/Call", `{"name":"search"}`, "200 -32601"},
		{"notifications/initialized", `{}`, "200 -32601"},
	} {
		body := call(tc[0], tc[1])
		a := r.post(r.bob, body)
		if equal(t, body, a.outcome(), tc[2]); a.seen != nil {
			equal(t, "the body that the server got", a.body, body)
		}
	}
	for _, body := range []string{`{"jsonrpc":"2.0","method":"notifications/initialized"}`, result(`{}`), `{"jsonrpc":"2.0","id":null,"error":{"code":1}}`} {
		equal(t, body, r.post(r.bob, body).outcome(), passed)
		equal(t, body, r.post("", body).outcome(), "401 401")
	}
	equal(t, "modern", r.post(r.bob, call("tools/run", `{}`), "MCP-Protocol-Version: 2026-07-28").outcome(), "404 -32601")
	equal(t, "removed", r.post(r.bob, call("resources/subscribe", `{}`), "MCP-Protocol-Version: 2026-07-28").outcome(), "404 -32601")
	equal(t, "an admin", r.post(r.alice, call("tools/call", `{"name":"delete_all"}`)).outcome(), passed)
}

func TestWhatTwoParsersCouldReadDifferentlyIsRefused(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	good, tool := call("tools/call", `{"name":"search"}`), func(params string) string { return call("tools/call", params) }
	for _, tc := range []struct {
		body, want string
		header     []string
	}{
		{body: tool(`{"name":"search","name":"delete_all"}`), want: notJSON},
		{body: tool(`{"name":"search","n\u0061me":"delete_all"}`), want: notJSON},
		{body: tool(`{"name":"search","Name":"delete_all"}`), want: badParams},
		{body: tool(`{"name":"search","name\u0000x":"delete_all"}`), want: badParams},
		{body: tool(`{"name":"search","arguments":{"a":1,"a":2}}`), want: notJSON},
		{body: tool(`{"name":"search","__proto__":{}}`), want: badRequest},
		{body: tool(`{"name":"search","meta":{}}`), want: badParams},
		{body: call("tasks/get", `{"taskId":"a","tas`+"\u212a"+`Id":"b"}`), want: badParams},
		{body: tool(`{"name":"search"},"paramſ":{"name":"delete_all"}`), want: badRequest},
		{body: tool(`{"name":"search"},"Method":"x"`), want: badRequest},
		{body: tool(`{"name":"search"},"result":{}`), want: badRequest},
		{body: tool(`{"name":"search"},"other":1`), want: badRequest},
		{body: tool(`{"name":"search","arguments":{"a":"` + "\xff" + `"}}`), want: notJSON},
		{body: tool(`{"name":"search","arguments":{"a":"\ud800"}}`), want: notJSON},
		{body: tool(`{"name":"search","arguments":{"a":` + strings.Repeat("[", 125) + strings.Repeat("]", 125) + `}}`), want: passed},
		{body: tool(`{"name":"search","arguments":{"a":` + strings.Repeat("[", 126) + strings.Repeat("]", 126) + `}}`), want: badRequest},
		{body: tool(`{"name":"search","arguments":{"a":"` + strings.Repeat("x", 15<<20) + `"}}`), want: passed},
		{body: tool(`{"name":"search","arguments":{"a":"` + strings.Repeat("x", 16<<20) + `"}}`), want: "413 -32600"},
		{body: good + good, want: notJSON}, {body: good + "x", want: notJSON}, {body: good[:len(good)-1], want: notJSON}, {body: "", want: notJSON},
		{body: "\ufeff" + good, want: notJSON},
		{body: "[" + good + "]", want: badRequest},
		{body: strings.Replace(good, `"id":7,`, "", 1), want: badRequest},
		{body: strings.Replace(good, `7`, "null", 1), want: badRequest},
		{body: strings.Replace(good, `7`, "{}", 1), want: badRequest},
		{body: strings.Replace(good, `7`, "7.0", 1), want: passed},
		{body: strings.Replace(good, `7`, "7.5", 1), want: badRequest},
		{body: strings.Replace(good, `7`, "9223372036854775808", 1), want: badRequest},
		{body: strings.Replace(good, `2.0`, "1.0", 1), want: badRequest},
		{body: " " + good + "\r\n", want: passed, header: []string{"Content-Type: Application/JSON; charset=UTF-8"}},
		{good, "415 -32600", []string{"Content-Type: text/plain"}},
		{good, "415 -32600", []string{"Content-Type: application/json; charset=utf-7"}},
		{good, "415 -32600", []string{"Content-Type: application/json; charset=utf-7; charset*0=utf-8"}},
		{result(`{}`), mismatch, []string{"Mcp-Method: tools/call"}},
		{good, mismatch, []string{"Mcp-Session.Id: theirs"}},
		{good, "415 -32600", []string{"Content-Encoding: gzip"}},
		{good, passed, []string{"Mcp-Method: tools/call", "Mcp-Name: search", "Mcp-Param-Doc_Id: 1"}},
		{good, passed, []string{"Mcp-Name: =?base64?c2VhcmNo?="}},
		{good, mismatch, []string{"Mcp-Name: delete_all"}},
		{good, mismatch, []string{"Mcp-Method: ping"}},
		{good, mismatch, []string{"Mcp-Name: search", "Mcp-Name: search"}},
		{good, mismatch, []string{"Mcp_Session_Id: theirs"}},
		{good, mismatch, []string{"Last_Event_Id: theirs"}},
		{tool(`{"name":"search","_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}}`), mismatch, []string{"MCP-Protocol-Version: 2025-11-25"}},
		{good, denied, []string{"X-HTTP-Method-Override: DELETE"}},
		{good, "401 401", []string{"Authorization: Bearer " + r.alice}},
	} {
		equal(t, strings.Join(tc.header, ", ")+" "+tc.body, r.post(r.bob, tc.body, tc.header...).outcome(), tc.want)
	}
	equal(t, "the type that the server gets", r.post(r.bob, good, `Content-Type: application/json; a="; charset=utf-7"`).Header.Get("Content-Type"), "application/json")
	equal(t, "a GET with a body", r.send(request(http.MethodGet, r.bob, good)).outcome(), badRequest)
	equal(t, "a PUT", r.send(request(http.MethodPut, r.bob, good)).outcome(), "405 -32600")
	cutOff := request(http.MethodPost, r.bob, good)
	cutOff.Body = io.NopCloser(io.MultiReader(strings.NewReader(good), iotest.ErrReader(errors.New("reset"))))
	equal(t, "a body that is cut off", r.send(cutOff).outcome(), notJSON)
}

func TestARefusalEchoesTheIDAndMakesOneEvent(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	a := r.post(r.bob, `{"jsonrpc":"2.0","id":9007199254740993,"method":"tools/call","params":{"name":"delete_all","arguments":{"pin":"s3cret"}}}`, "X-Request-Id: r1")
	equal(t, "the refusal", a.text(), `{"jsonrpc":"2.0","id":9007199254740993,"error":{"code":403,"message":"permission denied: tools/call delete_all",`+
		`"data":{"requestId":"r1","reason":"DENY_NO_CAPABILITY"}}}`)
	equal(t, "a challenge would make the client log in again", a.header("WWW-Authenticate"), "")
	r.post(r.bob, call("tools/call", `{"name":"unlisted"}`))
	r.post("junk", call("tools/call", `{"name":"search"}`))
	r.post(r.bob, call("resources/read", `{"uri":"db://user:s3cret@host/table?key=s3cret"}`))
	r.post(r.bob, call("subscriptions/listen", `{"notifications":{"resourceSubscriptions":["file:///public/a","file:///public/board/b"]}}`))
	r.post(r.bob, call("tools/call", `{"name":"search"}`))
	r.replies("application/json", result(`{"tools":[{"name":"search"},{"name":"delete_all"}]}`))
	r.post(r.bob, call("tools/list", `{}`))
	equal(t, "the trail", r.trail(), `tools/call delete_all | rag#admin | DENY_NO_CAPABILITY
tools/call unlisted | _invalid#_invalid | DENY_RESOURCE_UNKNOWN
tools/call search | _token#verify | DENY_INVALID_TOKEN
resources/read db://host/table | _invalid#_invalid | DENY_RESOURCE_UNKNOWN
subscriptions/listen file:///public/board/b | rag#admin | DENY_NO_CAPABILITY
tools/call search | rag#query | OK
tools/list | _token#verify | OK
`)
}

func TestAClientFindsKeycloakAndNeedsOurAudience(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	const metadata = "https://tools.example.com/.well-known/oauth-protected-resource"
	search := call("tools/call", `{"name":"search"}`)
	equal(t, "no token", r.post("", search).header("WWW-Authenticate"), `Bearer resource_metadata="`+metadata+`/mcp"`)
	other := r.token(umaauthztest.User{Name: "bob", Claims: map[string]any{"aud": "another-server"}})
	equal(t, "Keycloak's own answer", r.authz.Require(t.Context(), other, "rag", "query").Allowed, true)
	for _, token := range []string{other, "junk", r.token(umaauthztest.User{Name: "bob", TTL: -time.Second}), r.bob[:len(r.bob)-4] + "AAAA"} {
		for _, body := range []string{search, call("ping", `{}`), "not JSON"} {
			a := r.post(token, body)
			equal(t, body, a.outcome()+a.header("WWW-Authenticate"), `401 401Bearer error="invalid_token", resource_metadata="`+metadata+`/mcp"`)
		}
	}
	for path, want := range map[string]string{metadata: "200 0", metadata + "/mcp": "200 0", metadata + "/other": "404 0", address + "/../admin": "404 0"} {
		get, _ := http.NewRequest(http.MethodGet, path, http.NoBody)
		a := r.send(get)
		if equal(t, path, a.outcome(), want); a.recorder.Code == http.StatusOK {
			equal(t, path, a.text(), `{"resource":"`+address+`","authorization_servers":["`+r.keycloak.Issuer()+`"],"bearer_methods_supported":["header"]}`+"\n")
		}
	}

	r = newRig(t, mcpauthz.Options{}, func(cfg *umaauthz.Config) { cfg.Audience = "platform" })
	equal(t, "the url", r.post(r.bob, search).outcome(), "401 401")
	equal(t, "RBAC_AUDIENCE", r.post(r.token(umaauthztest.User{Name: "bob", Claims: map[string]any{"aud": "platform"}}), search).outcome(), passed)
}

func TestOnlyListedWebPagesMayCall(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	for origin, want := range map[string]string{"https://tools.example.com": passed, "https://chat.example.com": passed, "https://evil.example": denied, "null": denied} {
		a := r.post(r.bob, call("ping", `{}`), "Origin: "+origin)
		equal(t, origin, a.outcome(), want)
		equal(t, origin, a.header("Access-Control-Allow-Origin") == origin, want == passed)
		equal(t, origin, r.send(request(http.MethodOptions, "", "", "Origin: "+origin)).recorder.Code == http.StatusNoContent, want == passed)
	}
}

func TestARequestGivesUpItsMemoryOnceTheServerHasReadIt(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	large, open := call("ping", `{"a":"`+strings.Repeat("x", 15<<20)+`"}`), 0
	r.handle(func(http.ResponseWriter, *http.Request) {
		if open++; open < 10 { // Together they are past the limit.
			equal(t, "a request beside open ones", r.post(r.bob, large).outcome(), passed)
		}
	})
	r.post(r.bob, large)
}

func TestAProxyBehindTheGuardIsNotToldToDropHeaders(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	r.replies("application/json", result(`{}`))
	a := r.post(r.bob, call("ping", `{}`), "Connection: Content-Type")
	equal(t, "the server's headers", a.Header.Get("Connection")+a.Header.Get("Content-Type"), "application/json")
}

func TestAnOutageIsA503(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	r.post(r.bob, call("ping", `{}`))
	r.keycloak.Down()
	equal(t, "a call", r.post(r.bob, call("tools/call", `{"name":"search"}`)).outcome(), "503 503")
	equal(t, "a ping", r.post(r.bob, call("ping", `{}`)).outcome(), passed)
	r.guard.SetRules(nil)
	equal(t, "without rules", r.post(r.bob, call("ping", `{}`)).outcome(), "503 0")
}

func TestReportOnlyChangesNothing(t *testing.T) {
	r := newRig(t, mcpauthz.Options{ReportOnly: true})
	list := result(`{"tools":[{"name":"delete_all"}]}`)
	r.replies("application/json", list)
	for _, tc := range [][2]string{{r.bob, call("tools/call", `{"name":"delete_all"}`)}, {"", call("ping", `{"a":"`+strings.Repeat("x", 1<<20)+`"}`)}, {r.bob, "[]"}} {
		a := r.post(tc[0], tc[1], "Mcp-Session-Id: raw")
		equal(t, "the request", a.body == tc[1] && a.Header.Get("Mcp-Session-Id") == "raw", true)
		equal(t, "the reply", a.text(), list)
	}
	equal(t, "denials in the trail", strings.Count(r.trail(), "DENY"), 3)
}
