package main

import (
	"context"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestEachPersonaGetsTheirTools(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	umaauthztest.NewServer(t).Setenv(t) // empties the developer's own settings
	t.Setenv("RBAC_STATE_DIR", t.TempDir())
	for name, value := range realm.Env() {
		t.Setenv(name, value)
	}
	t.Cleanup(func() { _ = umaauthz.Shutdown(context.Background()) })
	handler, err := newHandler(newServer())
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(handler)
	defer server.Close()

	if _, err := connect(t, server.URL, realm.Token(t, testenv.Alice)); err == nil || !strings.Contains(err.Error(), "not meant for this server") {
		t.Errorf("a token without the audience gave %v", err)
	}
	realm.AddAudience(t, realm.ResourceServerID, "http://127.0.0.1:8080/mcp")

	deploys := map[string]any{"text": "deploy"}
	for _, step := range []struct {
		persona, listed, tool string
		arguments             map[string]any
		want                  string
	}{
		{testenv.Dave, "", "search", deploys, "permission denied: tools/call search"},
		{testenv.Bob, "search whoami", "delete_all", nil, "permission denied: tools/call delete_all"},
		{testenv.Bob, "search whoami", "search", deploys, `{"notes":["Deploys happen on Tuesdays."]}`},
		{testenv.Bob, "search whoami", "whoami", nil, `{"agent":"caipe-platform","email":"bob_chat_user@example.com","mayIngest":false}`},
		{testenv.Carol, "search whoami", "whoami", nil, `"mayIngest":true`},
		{testenv.Alice, "delete_all search whoami", "delete_all", nil, "on-call rota"},
		{testenv.Bob, "search whoami", "search", deploys, `{"notes":[]}`},
	} {
		session, err := connect(t, server.URL, realm.Token(t, step.persona))
		if err != nil {
			t.Fatal(err)
		}
		if got := listed(t, session); got != step.listed {
			t.Errorf("%s sees %q, want %q", step.persona, got, step.listed)
		}
		if got := call(t, session, step.tool, step.arguments); !strings.Contains(got, step.want) {
			t.Errorf("%s calls %s: got %s, want %s", step.persona, step.tool, got, step.want)
		}
		session.Close()
	}
}

func connect(t *testing.T, serverURL, token string) (*mcp.ClientSession, error) {
	withToken := oauth2.NewClient(t.Context(), oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token}))
	client := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil)
	return client.Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: serverURL + "/mcp", HTTPClient: withToken}, nil)
}

func listed(t *testing.T, session *mcp.ClientSession) string {
	t.Helper()
	var names []string
	for tool, err := range session.Tools(t.Context(), nil) {
		if err != nil {
			t.Fatal(err)
		}
		names = append(names, tool.Name)
	}
	return strings.Join(names, " ")
}

// call returns the text of the result, or of the error.
func call(t *testing.T, session *mcp.ClientSession, tool string, arguments map[string]any) string {
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: arguments})
	if err != nil {
		return err.Error()
	}
	return result.Content[0].(*mcp.TextContent).Text
}
