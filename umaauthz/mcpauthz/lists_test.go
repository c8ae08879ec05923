package mcpauthz_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const stream = "text/event-stream"

var (
	tools     = result(`{"tools":[{"name":"jira_get","x":[1.0]},{"name":"delete_all"},{"name":"search"},{"name":"jira_create"},{"name":"unlisted"},{"name":"open"}],"nextCursor":"c"}`)
	bobsTools = result(`{"tools":[{"name":"jira_get","x":[1.0]},{"name":"search"},{"name":"open"}],"nextCursor":"c"}`)
)

func TestListsShowWhatTheCallerMayUse(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	for all, want := range map[string]string{
		tools: bobsTools,
		result(`{"tools":[{"name":"delete_all"}],"nextCursor":"c"}`):                                               result(`{"tools":[],"nextCursor":"c"}`),
		result(`{"prompts":[{"name":"audit"},{"name":"greet"},{}]}`):                                               result(`{"prompts":[{"name":"greet"}]}`),
		result(`{"resources":[{"name":"a","uri":"file:///public/board/a"},{"uri":"file:///public/b"}]}`):           result(`{"resources":[{"uri":"file:///public/b"}]}`),
		result(`{"resourceTemplates":[{"uriTemplate":"file:///{path}"},{"uriTemplate":"file:///public/{path}"}]}`): result(`{"resourceTemplates":[{"uriTemplate":"file:///public/{path}"}]}`),
		result(`{"content":[{"text":"\ud83d","a":1,"a":2}], "isError": false}`):                                    result(`{"content":[{"text":"\ud83d","a":1,"a":2}], "isError": false}`),
	} {
		// Whatever was asked, since a server can answer on the wrong stream.
		for _, asked := range []string{call("tools/list", `{}`), call("ping", `{}`)} {
			r.replies("application/json", all, "Content-Length: "+strconv.Itoa(len(all)))
			a := r.post(r.bob, asked, "Accept-Encoding: gzip")
			equal(t, all, a.text()+a.header("Content-Length")+a.Header.Get("Accept-Encoding"), want+strconv.Itoa(len(want)))
			r.replies(stream, "event: message\ndata: "+all+"\n\n")
			equal(t, all, r.post(r.bob, asked).text(), "event: message\ndata: "+want+"\n\n")
		}
		equal(t, "a replay", r.send(request(http.MethodGet, r.bob, "")).text(), "event: message\ndata: "+want+"\n\n")
	}
}

func TestOneBatchDecidesAPage(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	r.replies("application/json", tools)
	r.post(r.bob, call("tools/list", `{}`))
	equal(t, "requests to Keycloak", len(r.keycloak.Requests()), 1)
}

func TestNoFormOfReplyLeaksAList(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	const unreadable = `"code":502`
	half, event := strings.Index(tools, `"result"`), "data: "+tools+"\n\n"
	for _, tc := range []struct {
		status                  int
		contentType, body, want string
	}{
		{202, "application/json", tools, bobsTools},
		{500, "Application/JSON; charset=utf-8", tools, bobsTools},
		{200, "text/plain", tools, bobsTools},
		{200, "", event, unreadable},
		{200, "application/json", "\ufeff" + tools, unreadable},
		{200, "application/json", "[" + tools + "]", unreadable},
		{200, "application/json", tools + tools, unreadable},
		{200, "application/json", tools[:len(tools)-1], unreadable},
		{200, "application/json", strings.Replace(tools, "tools", "Tools", 1), unreadable},
		{200, "application/json", strings.Replace(tools, `"result"`, `"result":{},"result"`, 1), unreadable},
		{200, "application/json", result(`{"tools":[{"name":"search","name":"delete_all"}]}`), unreadable},
		{200, "application/json", result(`{"tools":{"delete_all":{}}}`), unreadable},
		{200, "application/json", result(`{"tools":["delete_all"]}`), unreadable},
		{404, "text/html", "<style>p {color: red}</style>" + tools, "Not Found"},
		{200, "application/json", result(`{"content":[],"meta":{},"task":"a","tools":3,"tasks":[{"title":"kept"}]}`), "kept"},
		{400, "text/plain", "no such session", "no such session"},
		{206, "TEXT/Event-Stream ; charset=utf-8", event, bobsTools},
		{200, stream, "\ufeff" + event, bobsTools},
		{200, stream, "data:" + tools[:half] + "\r\ndata:" + tools[half:] + "\r\n\r\n", bobsTools},
		{200, stream, ": hello\rdata: " + tools + "\r\r", ": hello\n\ndata: " + bobsTools},
		{200, stream, "event: other\n" + event, bobsTools},
		{200, stream, "\n\ufeff" + event + "Data: " + tools + "\n\n:done\n", ":done"},
		{200, stream, "data: " + tools + "x\n\n" + event, unreadable},
		{200, stream, ":begun\n" + strings.TrimSpace(event), ":begun"},
	} {
		for _, piece := range []int{1, len(tc.body)} {
			r.handle(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", tc.contentType)
				w.WriteHeader(tc.status)
				for i := 0; i < len(tc.body); i += piece {
					fmt.Fprint(w, tc.body[i:i+piece])
					w.(http.Flusher).Flush()
				}
			})
			if got := r.post(r.bob, call("tools/list", `{}`)).text(); strings.Contains(got, "delete_all") || !strings.Contains(got, tc.want) {
				t.Errorf("%d %s %q gave %q", tc.status, tc.contentType, tc.body, got)
			}
		}
	}
	for _, contentType := range []string{"application/json", stream} {
		r.replies(contentType, "compressed", "Content-Encoding: gzip")
		a := r.post(r.bob, call("tools/list", `{}`))
		equal(t, "a compressed reply", fmt.Sprint(a.recorder.Code, a.header("Content-Encoding"), strings.Contains(a.text(), "compressed")), "502false")
	}
}

func TestResultsThatDependOnTheCallerArePrivateAndShortLived(t *testing.T) {
	r := newRig(t, mcpauthz.Options{}, func(cfg *umaauthz.Config) { cfg.CacheTTL = 30 * time.Second })
	for all, want := range map[string]string{
		`{"tools":[],"ttlMs":3600000,"cacheScope":"public"}`:    `{"tools":[],"ttlMs":30000,"cacheScope":"private"}`,
		`{"contents":[],"ttlMs":5,"cacheScope":"public"}`:       `{"contents":[],"ttlMs":5,"cacheScope":"private"}`,
		`{"prompts":[],"ttlMs":1e9}`:                            `{"prompts":[],"ttlMs":30000,"cacheScope":"private"}`,
		`{"capabilities":{},"ttlMs":1e9,"cacheScope":"public"}`: `{"capabilities":{},"ttlMs":1e9,"cacheScope":"public"}`,
	} {
		r.replies("application/json", result(all))
		equal(t, all, r.post(r.bob, call("tools/list", `{}`)).text(), result(want))
	}
	r.replies("application/json", result(`{"tools":[],"ttlMs":3600000}`))
	var ttl int
	_, after, _ := strings.Cut(r.post(r.token(umaauthztest.User{Name: "bob", TTL: 20 * time.Second}), call("tools/list", `{}`)).text(), `"ttlMs":`)
	if _, err := fmt.Sscan(strings.Split(after, ",")[0], &ttl); err != nil || ttl > 20_000 {
		t.Errorf("past the token's expiry: %d, %v", ttl, err)
	}
}

func TestAListThatCannotBeDecided(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	r.post(r.bob, call("tools/call", `{"name":"search"}`))
	r.replies("application/json", result(`{"tools":[{"name":"search"},{"name":"jira_get"}],"ttlMs":9}`))
	r.keycloak.Logout(r.bob)
	a := r.post(r.bob, call("tools/list", `{}`))
	equal(t, "after a logout", fmt.Sprint(a.recorder.Code, strings.Contains(a.header("WWW-Authenticate"), "resource_metadata")), "401 true")
	r.keycloak.Down()
	equal(t, "with a cached allow", r.post(r.bob, call("tools/list", `{}`)).text(), result(`{"tools":[{"name":"search"}],"ttlMs":0,"cacheScope":"private"}`))
	equal(t, "with none", r.post(r.alice, call("tools/list", `{}`)).recorder.Code, http.StatusServiceUnavailable)
}

func TestAListByFallbackRulesIsNotCached(t *testing.T) {
	path := filepath.Join(t.TempDir(), "extras.json")
	must(t, os.WriteFile(path, []byte(`{"version": 1, "pdp_unavailable_fallback": {"rag": {"mode": "realm_role", "role": "admin"}}}`), 0o600))
	r := newRig(t, mcpauthz.Options{}, func(cfg *umaauthz.Config) { cfg.FallbackConfigPath = path })
	r.replies("application/json", result(`{"tools":[{"name":"search"}],"ttlMs":9}`))
	r.keycloak.Reply(http.StatusServiceUnavailable, "")
	equal(t, "the list", r.post(r.token(umaauthztest.User{Name: "ann", Roles: []string{"admin"}}), call("tools/list", `{}`)).text(),
		result(`{"tools":[{"name":"search"}],"ttlMs":0,"cacheScope":"private"}`))
}

func TestUpdatesOfOtherResourcesAreLeftOut(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	updated := func(uri string) string {
		return `data: {"jsonrpc":"2.0","method":"notifications/resources/updated","params":{"uri":"` + uri + `"}}` + "\n\n"
	}
	r.replies(stream, updated("file:///public/board/a")+updated("file:///public/a")+updated(""))
	equal(t, "the stream", r.send(request(http.MethodGet, r.bob, "")).text(), updated("file:///public/a"))
}
