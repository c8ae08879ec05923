package interop

import (
	"context"
	"fmt"
	"net/http"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
)

type currentToken struct{ atomic.Pointer[oauth2.Token] }

func (c *currentToken) Token() (*oauth2.Token, error) { return c.Load(), nil }

// The Go SDK gives a tool the context of the request that opened its session.
func TestAToolChecksWithTheRefreshedToken(t *testing.T) {
	t.Parallel()
	realm := newRealm(t)
	server := mcp.NewServer(implementation, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "echo"}, func(ctx context.Context, _ *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
		return textResult(fmt.Sprint(mcpauthz.CallerFrom(ctx).Email, " ", mcpauthz.ClientFrom(ctx), " ", mcpauthz.Check(ctx, "rag", "ingest").Reason)), nil, nil
	})
	endpoint := realm.protect(t, overHTTP(server, mcp.StreamableHTTPOptions{}), echoRows)

	login := realm.login(t, testenv.Bob)
	var token currentToken
	token.Store(&oauth2.Token{AccessToken: login.Access})
	session, err := mcp.NewClient(implementation, nil).Connect(t.Context(), &mcp.StreamableClientTransport{
		Endpoint: endpoint, HTTPClient: &http.Client{Transport: &oauth2.Transport{Source: &token}},
	}, nil)
	must(t, err)
	defer session.Close()
	if session.ID() == "" {
		t.Fatal("the server keeps no session")
	}
	expect := func(when, reason string) {
		t.Helper()
		runtime.GC() // The guard holds on to a session only weakly.
		if got, want := callWithGoSDK(t, session, "echo", nil), "bob_chat_user@example.com agent "+reason; got != want {
			t.Errorf("%s: got %q, want %q", when, got, want)
		}
	}

	var role any
	realm.Admin(t, http.MethodGet, "/roles/kb_ingestor", nil, &role)
	realm.Admin(t, http.MethodPost, "/users/"+realm.UserID(t, testenv.Bob)+"/role-mappings/realm", []any{role}, nil)
	expect("with the token that lacks the new role", "DENY_NO_CAPABILITY")

	agent := oauth2.Config{ClientID: agentID, ClientSecret: agentSecret, Endpoint: oauth2.Endpoint{TokenURL: realm.Issuer() + "/protocol/openid-connect/token"}}
	refreshed, err := agent.TokenSource(t.Context(), &oauth2.Token{RefreshToken: login.Refresh}).Token()
	must(t, err)
	token.Store(refreshed)
	expect("with the refreshed token", "OK")
}
