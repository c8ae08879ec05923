package interop

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	mcpgoclient "github.com/mark3labs/mcp-go/client"
	mcpgo "github.com/mark3labs/mcp-go/mcp"
	"github.com/modelcontextprotocol/go-sdk/auth/extauth"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// A report is what a client saw on a visit. It logs in with its SDK's own OAuth code and lists the tools.
// In the same session, it then calls echo, get-sum, and echo again.
type report struct {
	Revision               string
	Tools                  []string
	Before, Refusal, After string
}

func (r *report) makeCalls(call func(tool string, arguments map[string]any) string) {
	r.Before = call("echo", map[string]any{"message": "before"})
	r.Refusal = call("get-sum", map[string]any{"a": 1, "b": 2})
	r.After = call("echo", map[string]any{"message": "after"})
}

// A visitor visits all the servers at one go, since Python and Node are slow to start.
type visitor func(t *testing.T, issuer string, endpoints []string) []report

func inProcess(visit func(t *testing.T, endpoint string) report) visitor {
	return func(t *testing.T, _ string, endpoints []string) (reports []report) {
		for _, endpoint := range endpoints {
			reports = append(reports, visit(t, endpoint))
		}
		return reports
	}
}

func byScript(language func(*testing.T, string, ...string) []string, script string) visitor {
	return func(t *testing.T, issuer string, endpoints []string) (reports []report) {
		must(t, json.Unmarshal(output(t, append(language(t, script, issuer, agentID, agentSecret), endpoints...)...), &reports))
		return reports
	}
}

func visitWithGoSDK(t *testing.T, endpoint string) report {
	login, err := extauth.NewClientCredentialsHandler(&extauth.ClientCredentialsHandlerConfig{
		Credentials: &oauthex.ClientCredentials{ClientID: agentID, ClientSecretAuth: &oauthex.ClientSecretAuth{ClientSecret: agentSecret}},
	})
	must(t, err)
	session, err := mcp.NewClient(implementation, nil).Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: endpoint, OAuthHandler: login}, nil)
	must(t, err)
	defer session.Close()
	r := report{Revision: session.InitializeResult().ProtocolVersion}
	for tool, err := range session.Tools(t.Context(), nil) {
		must(t, err)
		r.Tools = append(r.Tools, tool.Name)
	}
	r.makeCalls(func(tool string, arguments map[string]any) string { return callWithGoSDK(t, session, tool, arguments) })
	return r
}

// callWithGoSDK returns the text of the result, or of the error.
func callWithGoSDK(t *testing.T, session *mcp.ClientSession, tool string, arguments map[string]any) string {
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: arguments})
	if refusal, ok := errors.AsType[*jsonrpc.Error](err); ok {
		return fmt.Sprintf("jsonrpc.Error %d: %s", refusal.Code, refusal.Message)
	} else if err != nil {
		return err.Error()
	}
	return result.Content[0].(*mcp.TextContent).Text
}

// visitWithMCPGo logs Bob in on Keycloak's page, since mcp-go has no grant of client credentials.
func visitWithMCPGo(t *testing.T, endpoint string) report {
	ctx := t.Context()
	client, err := mcpgoclient.NewOAuthStreamableHttpClient(endpoint, mcpgoclient.OAuthConfig{
		ClientID: agentID, ClientSecret: agentSecret, RedirectURI: redirectURI, PKCEEnabled: true,
	})
	must(t, err)
	defer client.Close()
	must(t, client.Start(ctx))
	hello := mcpgo.InitializeRequest{Params: mcpgo.InitializeParams{ClientInfo: mcpgo.Implementation{Name: "mcp-go", Version: "1"}}}
	_, err = client.Initialize(ctx, hello)
	login := mcpgoclient.GetOAuthHandler(err)
	if login == nil {
		t.Fatalf("mcp-go was not asked to log in: %v", err)
	}
	verifier := strings.Repeat("v", 64)
	page, err := login.GetAuthorizationURL(ctx, "state", mcpgoclient.GenerateCodeChallenge(verifier))
	must(t, err)
	must(t, login.ProcessAuthorizationCallback(ctx, browse(t, page, testenv.Bob), verifier))

	started, err := client.Initialize(ctx, hello)
	if err != nil && strings.Contains(err.Error(), legacy) {
		// mcp-go does not fall back by itself if a server answers server/discover with legacy revisions alone.
		hello.Params.ProtocolVersion = legacy
		started, err = client.Initialize(ctx, hello)
	}
	must(t, err)
	list, err := client.ListTools(ctx, mcpgo.ListToolsRequest{})
	must(t, err)
	r := report{Revision: started.ProtocolVersion}
	for _, tool := range list.Tools {
		r.Tools = append(r.Tools, tool.Name)
	}
	r.makeCalls(func(tool string, arguments map[string]any) string {
		result, err := client.CallTool(ctx, mcpgo.CallToolRequest{Params: mcpgo.CallToolParams{Name: tool, Arguments: arguments}})
		if err != nil {
			return err.Error()
		}
		return mcpgo.GetTextFromContent(result.Content[0])
	})
	return r
}
