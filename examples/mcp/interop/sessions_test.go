package interop

import (
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const sharedKey = "RBAC_MCP_SESSION_KEY=a key that the replicas share"

func TestSessionsThroughTheProxy(t *testing.T) {
	t.Parallel()
	realm := newRealm(t)
	rows := echoRows + "  - {name: simulate-research-query, resource: rag, scope: query}\n"
	proxy := realm.proxy(t, serverEverything(t), rows, sharedKey)
	replica := proxy.replica(t, sharedKey, "RBAC_SYNC=events", "RBAC_SERVICE_CLIENT_SECRET=caipe-platform-dev-secret")
	bobsToken, alicesToken := realm.login(t, testenv.Bob).Access, realm.login(t, testenv.Alice).Access

	t.Run("a session is its subject's, on every replica with the key", func(t *testing.T) {
		bob := openSession(t, proxy.endpoint, bobsToken)
		for who, stranger := range map[string]caller{
			"Alice":                            bob.as(alicesToken),
			"Alice on the replica":             bob.as(alicesToken).at(replica),
			"Bob on a replica without the key": bob.at(proxy.replica(t)),
		} {
			call, get, end := stranger.echo(t).status, stranger.status(t, http.MethodGet, ""), stranger.status(t, http.MethodDelete, "")
			if call != http.StatusNotFound || get != call || end != call {
				t.Errorf("%s: POST, GET and DELETE gave %d, %d and %d, want 404", who, call, get, end)
			}
		}
		for who, owner := range map[string]caller{
			"Bob":                  bob,
			"Bob on the replica":   bob.at(replica),
			"Bob with a new login": bob.as(realm.login(t, testenv.Bob).Access),
		} {
			if got := owner.echo(t); !got.has("Echo: hello") {
				t.Errorf("%s: %v", who, got)
			}
		}
	})

	t.Run("a task is its subject's", func(t *testing.T) {
		bob, alice := openSession(t, proxy.endpoint, bobsToken), openSession(t, proxy.endpoint, alicesToken)
		var created struct{ Task struct{ TaskID string } }
		bob.ask(t, "tools/call", `{"name":"simulate-research-query","arguments":{"topic":"seals"},"task":{}}`).decode(t, &created)
		id := `"taskId":"` + created.Task.TaskID + `"`
		for _, method := range []string{"tasks/get", "tasks/result", "tasks/cancel"} {
			if got := alice.ask(t, method, "{"+id+"}"); !got.has("someone else's") {
				t.Errorf("Alice's %s: %v", method, got)
			}
		}
		for _, got := range []answer{bob.ask(t, "tasks/list", "{}"), bob.at(replica).ask(t, "tasks/get", "{"+id+"}")} {
			if !got.has(id) {
				t.Errorf("Bob's task is not in %v", got)
			}
		}
		if got := bob.ask(t, "tasks/result", "{"+id+"}"); !got.has("Research Report: seals") || !got.has(id) {
			t.Errorf("the task's result: %v", got)
		}
	})

	t.Run("a replayed list is filtered", func(t *testing.T) {
		// server-everything cannot replay, even without a guard.
		server := goSDKServer(mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)})
		endpoint := realm.proxy(t, listen(t, server), echoRows).endpoint
		bob := openSession(t, endpoint, realm.login(t, testenv.Bob).Access)
		list := bob.ask(t, "tools/list", "{}")
		start := list.events[0] // The stream's first event is empty.
		replayed := bob.await(t, http.MethodGet, "", start)
		if replayed.text != list.text || !slices.Equal(replayed.events, list.events[1:]) || !list.has(`"echo"`) || list.has("get-sum") {
			t.Errorf("the list was %v\nand its replay is %v", list, replayed)
		}
		alice := openSession(t, endpoint, realm.login(t, testenv.Alice).Access)
		if got := alice.status(t, http.MethodGet, start); got != http.StatusNotFound {
			t.Errorf("Alice resumed from Bob's event, with the status %d", got)
		}
	})

	t.Run("a logout ends a stream", func(t *testing.T) {
		login := realm.login(t, testenv.Carol)
		carol := openSession(t, replica, login.Access)
		stream := carol.send(t, http.MethodGet, "", "")
		defer stream.Body.Close()
		// The server allows a session one stream, so this shows that the first is still open.
		if second := carol.status(t, http.MethodGet, ""); stream.StatusCode != http.StatusOK || second != http.StatusConflict {
			t.Fatalf("two streams gave %d and %d, want 200 and 409", stream.StatusCode, second)
		}
		realm.Logout(t, login)
		if _, err := io.Copy(io.Discard, stream.Body); err != nil {
			t.Fatalf("the stream did not end cleanly: %v", err)
		}
		if got := carol.status(t, http.MethodGet, ""); got != http.StatusUnauthorized {
			t.Errorf("connecting again gave %d, want 401", got)
		}
		carol = carol.as(realm.login(t, testenv.Carol).Access)
		testenv.Eventually(t, "the server to see the disconnect", func() bool { return carol.status(t, http.MethodGet, "") == http.StatusOK })
	})
}
