package mcpauthz_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// listen opens a stream over a real connection, and reads its first event. ended is closed when the
// server's handler has been told to stop.
func (r *rig) listen(request *http.Request) (body io.ReadCloser, ended chan struct{}) {
	const news = `data: {"jsonrpc":"2.0","method":"notifications/message"}` + "\n"
	ended = make(chan struct{})
	r.handle(func(w http.ResponseWriter, request *http.Request) {
		defer close(ended)
		w.Header().Set("Content-Type", stream)
		fmt.Fprint(w, news+"\n")
		<-request.Context().Done()
		fmt.Fprint(w, "data: "+result(`{"late":true}`)+"\n\n")
	})
	server := httptest.NewServer(r.guard)
	r.Cleanup(server.Close)
	request.RequestURI = ""
	request.URL, _ = url.Parse(server.URL + "/mcp")
	reply, err := server.Client().Do(request)
	must(r.T, err)
	r.Cleanup(func() { _ = reply.Body.Close() })
	lines := bufio.NewReader(reply.Body)
	first, _ := lines.ReadString('\n')
	equal(r.T, "the first event", first+reply.Header.Get("X-Accel-Buffering"), news+"no")
	return struct {
		io.Reader
		io.Closer
	}{lines, reply.Body}, ended
}

func TestAStreamEndsWithItsToken(t *testing.T) {
	for _, how := range []string{"expired", "revoked"} {
		for _, body := range []string{"", call("subscriptions/listen", `{}`), call("tools/call", `{"name":"search"}`)} {
			t.Run(how, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, mcpauthz.Options{}, func(cfg *umaauthz.Config) { cfg.Sync = umaauthz.SyncEvents })
				r.post(r.bob, call("ping", `{}`))
				token := r.token(umaauthztest.User{Name: "bob", TTL: map[string]time.Duration{"expired": 4 * time.Second}[how]})
				events, ended := r.listen(request(map[bool]string{true: http.MethodGet, false: http.MethodPost}[body == ""], token, body))
				if how == "revoked" {
					r.keycloak.Logout(token)
				}
				rest, err := io.ReadAll(events)
				if <-ended; err != nil || strings.Contains(string(rest), "late") || strings.Contains(string(rest), `"id":7,"error":{"code":401`) != (body != "") {
					t.Errorf("%q, %v", rest, err)
				}
			})
		}
	}
}

func TestADisconnectIsPassedOn(t *testing.T) {
	r := newRig(t, mcpauthz.Options{})
	events, ended := r.listen(request(http.MethodPost, r.bob, call("tools/call", `{"name":"search"}`)))
	must(t, events.Close())
	select {
	case <-ended:
	case <-time.After(time.Minute):
		t.Error("the handler still runs")
	}
}
