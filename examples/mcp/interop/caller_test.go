package interop

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

// A caller speaks the legacy protocol by hand, to send what a stock client would not.
type caller struct{ endpoint, token, session string }

// openSession returns a caller with a new session.
func openSession(t *testing.T, endpoint, token string) caller {
	t.Helper()
	c := caller{endpoint: endpoint, token: token}
	hello := c.ask(t, "initialize", `{"protocolVersion":"`+legacy+`","capabilities":{},"clientInfo":{"name":"caller","version":"1"}}`)
	if c.session = hello.session; c.session == "" {
		t.Fatalf("no session was opened: %v", hello)
	}
	c.send(t, http.MethodPost, `{"jsonrpc":"2.0","method":"notifications/initialized"}`, "").Body.Close()
	return c
}

func (c caller) as(token string) caller    { c.token = token; return c }
func (c caller) at(endpoint string) caller { c.endpoint = endpoint; return c }

func (c caller) send(t *testing.T, method, body, lastEvent string) *http.Response {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	r, err := http.NewRequestWithContext(ctx, method, c.endpoint, strings.NewReader(body))
	must(t, err)
	for name, value := range map[string]string{
		"Authorization": "Bearer " + c.token, "Content-Type": "application/json", "Accept": "application/json, text/event-stream",
		"Mcp-Protocol-Version": legacy, "Mcp-Session-Id": c.session, "Last-Event-Id": lastEvent,
	} {
		if value != "" {
			r.Header.Set(name, value)
		}
	}
	reply, err := http.DefaultClient.Do(r)
	must(t, err)
	return reply
}

// status sends a request without a body, and hangs up.
func (c caller) status(t *testing.T, method, lastEvent string) int {
	t.Helper()
	reply := c.send(t, method, "", lastEvent)
	defer reply.Body.Close()
	return reply.StatusCode
}

// An answer is a reply's body, or the response in its stream.
type answer struct {
	status        int
	session, text string
	events        []string // their ids
}

func (a answer) String() string { return fmt.Sprint(a.status, " ", a.text) }

func (a answer) has(text string) bool { return strings.Contains(a.text, text) }

func (a answer) decode(t *testing.T, result any) {
	t.Helper()
	if err := json.Unmarshal([]byte(a.text), &struct{ Result any }{result}); err != nil || !a.has(`"result"`) {
		t.Fatalf("no result in %v", a)
	}
}

func (c caller) ask(t *testing.T, method, params string) answer {
	t.Helper()
	return c.await(t, http.MethodPost, fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, params), "")
}

func (c caller) echo(t *testing.T) answer {
	t.Helper()
	return c.ask(t, "tools/call", `{"name":"echo","arguments":{"message":"hello"}}`)
}

// await sends a request, and reads up to the first response.
func (c caller) await(t *testing.T, method, body, lastEvent string) answer {
	t.Helper()
	reply := c.send(t, method, body, lastEvent)
	defer reply.Body.Close()
	a := answer{status: reply.StatusCode, session: reply.Header.Get("Mcp-Session-Id")}
	if reply.Header.Get("Content-Type") != "text/event-stream" {
		text, err := io.ReadAll(reply.Body)
		must(t, err)
		a.text = string(text)
		return a
	}
	for lines := bufio.NewReader(reply.Body); a.text == ""; {
		line, err := lines.ReadBytes('\n')
		must(t, err)
		var message struct{ Method string }
		switch field, value, _ := bytes.Cut(bytes.TrimSpace(line), []byte(": ")); string(field) {
		case "id":
			a.events = append(a.events, string(value))
		case "data":
			if must(t, json.Unmarshal(value, &message)); message.Method == "" {
				a.text = string(value)
			}
		}
	}
	return a
}
