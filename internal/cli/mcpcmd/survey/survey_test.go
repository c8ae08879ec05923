package survey

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/internal/guard/mcp"
)

// A fake is a server that insists on the start, headers and session of its revision.
type fake struct {
	legacy, stream bool
	results        map[string]string // by method, and then by cursor after a space

	mu   sync.Mutex
	seen []string
}

func (f *fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var req struct {
		ID     json.RawMessage
		Method string
		Params struct {
			Cursor string
			Meta   map[string]any `json:"_meta"`
		}
	}
	_ = json.NewDecoder(r.Body).Decode(&req) // A DELETE has no body.
	f.mu.Lock()
	f.seen = append(f.seen, strings.TrimSpace(strings.TrimPrefix(r.Method, "POST")+req.Method))
	f.mu.Unlock()
	version := r.Header.Get("Mcp-Protocol-Version")
	sound := version == modernVersion && r.Header.Get("Mcp-Method") == req.Method && len(req.Params.Meta) == 3
	if f.legacy {
		sound = req.Method == "initialize" || version == "2025-03-26" && r.Header.Get(sessionHeader) == "s-1"
		w.Header().Set(sessionHeader, "s-1")
	}
	answer := `"error":{"code":-32601,"message":"no such method"}`
	if result, known := f.results[strings.TrimSpace(req.Method+" "+req.Params.Cursor)]; known {
		answer = `"result":` + result
	}
	answer = fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,%s}`, req.ID, answer)
	switch {
	case !sound || r.Header.Get("Authorization") != "Bearer own":
		http.Error(w, "bad request", http.StatusBadRequest)
	case req.ID == nil:
		w.WriteHeader(http.StatusAccepted)
	case f.stream:
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprintf(w, ": hello\r\n\r\nid: 1\ndata:\n\ndata: {\"id\":%s,\"method\":\"ping\"}\n\ndata: %s\n\n", req.ID, answer)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	default:
		w.Header().Set("Content-Type", "application/json; charset=utf-8")
		fmt.Fprint(w, answer)
	}
}

func ask(t *testing.T, h http.Handler) ([]Offer, error) {
	server := httptest.NewServer(h)
	defer server.Close()
	address, _ := url.Parse(server.URL)
	return Ask(t.Context(), &mcp.Upstream{URL: address, Token: "own", Transport: server.Client().Transport})
}

func serving(capabilities string, results map[string]string) *fake {
	results["server/discover"] = `{"supportedVersions":["2026-07-28"],"capabilities":` + capabilities + `}`
	results["initialize"] = `{"protocolVersion":"2025-03-26","capabilities":` + capabilities + `}`
	return &fake{results: results}
}

func TestEveryRevisionAndEncoding(t *testing.T) {
	const listing = "tools/list tools/list tools/list resources/list resources/templates/list"
	for legacy, requests := range map[bool]string{
		false: "[server/discover " + listing + "]",
		true:  "[server/discover initialize notifications/initialized " + listing + " DELETE]",
	} {
		for _, stream := range []bool{false, true} {
			f := serving(`{"tools":{},"resources":{}}`, map[string]string{
				"tools/list":               `{"tools":[{"name":"a"}],"nextCursor":"2"}`,
				"tools/list 2":             `{"tools":[],"nextCursor":"3"}`,
				"tools/list 3":             `{"tools":[{"name":"\u0062"}],"nextCursor":null,"resultType":"complete"}`,
				"resources/templates/list": `{"resourceTemplates":[{"name":"x","uriTemplate":"db://{id}"}]}`,
			})
			f.legacy, f.stream = legacy, stream
			offers, err := ask(t, f)
			if fmt.Sprint(offers, err) != "[{tool a false} {tool b false} {resource db://{id} true}] <nil>" || fmt.Sprint(f.seen) != requests {
				t.Errorf("legacy %t, stream %t: got %v, %v, after %v", legacy, stream, offers, err, f.seen)
			}
		}
	}
}

func TestAFaultyListGivesNothing(t *testing.T) {
	for page, want := range map[string]string{
		`{"tools":[{"name":"a"}],"nextCursor":"gone"}`: "does not know that method",
		`{"tools":[],"nextCursor":"loop"}`:             "more than 2000 pages",
		`{"tools":[{"name":"a","Name":"b"}]}`:          `could be taken for "name"`,
		`{"tools":[{"name":1}]}`:                       "must be text",
		`{"resultType":"input_required"}`:              "no list",
		`null`:                                         "no result",
		`{"tools":[`:                                   "not one JSON value",

		`{"tools":[` + strings.Repeat(`{"name":"a"},`, maxOffers) + `{"name":"a"}]}`: "more than 10000 things",
	} {
		offers, err := ask(t, serving(`{"tools":{}}`, map[string]string{"tools/list": page, "tools/list loop": page}))
		if offers != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %d offers and %v, want %s", page, len(offers), err, want)
		}
	}
}

func TestAServerThatCannotBeRead(t *testing.T) {
	for _, c := range []struct {
		status            int
		contentType, body string
		want              string
	}{
		{401, "application/json", `{"error":"no token"}`, "--upstream-token-file"},
		{404, "text/plain", "not found", "status 404"},
		{307, "text/plain", "", `redirects to "/elsewhere"`},
		{200, "text/html", "<html>", `the type "text/html"`},
		{400, "application/json", `{"id":null,"error":{"code":-32000,"message":"busy"}}`, `error -32000, "busy"`},
		{200, "application/json", `{"id":99,"result":{}}`, "not to this request"},
		{200, "application/json", `{"id":2,"result":{"protocolVersion":"a\nb"}}`, "names no revision"},
		{200, "text/event-stream", ": only a comment\n\n", "ended without an answer"},
	} {
		_, err := ask(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", c.contentType)
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		}))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%d %s: got %v, want %s", c.status, c.body, err, c.want)
		}
	}
}

func TestAllAnswersShareOneLimit(t *testing.T) {
	const answer = `{"id":1,"result":{}}`
	for contentType, body := range map[string]string{"application/json": answer, "text/event-stream": "data: " + answer + "\n\n"} {
		c := client{room: int64(2*len(body) - 1)}
		for _, fits := range []bool{true, false} {
			_, err := c.readReply(&http.Response{Header: http.Header{"Content-Type": {contentType}}, Body: io.NopCloser(strings.NewReader(body))}, "1")
			if (err == nil) != fits || !fits && !strings.Contains(err.Error(), "larger than") {
				t.Errorf("%s: got %v", contentType, err)
			}
		}
	}
}
