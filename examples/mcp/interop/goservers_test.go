package interop

import (
	"context"
	"net/http"
	"time"

	mcpgo "github.com/mark3labs/mcp-go/mcp"
	mcpgoserver "github.com/mark3labs/mcp-go/server"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// toolNames are three of server-everything's. On the servers here, all of them echo.
var toolNames = []string{"echo", "get-sum", "get-tiny-image"}

var implementation = &mcp.Implementation{Name: "go", Version: "1"}

// goSDKServer hangs up on each call if it has an event store, so that the client must resume.
func goSDKServer(options mcp.StreamableHTTPOptions) http.Handler {
	server := mcp.NewServer(implementation, nil)
	for _, name := range toolNames {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(_ context.Context, call *mcp.CallToolRequest, arguments map[string]any) (*mcp.CallToolResult, any, error) {
			if options.EventStore != nil {
				call.Extra.CloseSSEStream(mcp.CloseSSEStreamArgs{RetryAfter: 10 * time.Millisecond})
			}
			message, _ := arguments["message"].(string)
			return textResult("Echo: " + message), nil, nil
		})
	}
	return overHTTP(server, options)
}

func overHTTP(server *mcp.Server, options mcp.StreamableHTTPOptions) http.Handler {
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &options)
}

func textResult(text string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
}

func mcpGoServer(stateful, streams bool) http.Handler {
	server := mcpgoserver.NewMCPServer("mcp-go", "1")
	for _, name := range toolNames {
		server.AddTool(mcpgo.NewTool(name), func(ctx context.Context, call mcpgo.CallToolRequest) (*mcpgo.CallToolResult, error) {
			var err error
			if streams { // It answers in JSON unless it has more to say.
				err = server.SendNotificationToClient(ctx, "notifications/progress", map[string]any{"progressToken": "echo", "progress": 1})
			}
			return mcpgo.NewToolResultText("Echo: " + call.GetString("message", "")), err
		})
	}
	if stateful {
		return mcpgoserver.NewStreamableHTTPServer(server, mcpgoserver.WithStateful(true), mcpgoserver.WithStreamableHTTPProtocolVersions(legacy))
	}
	return mcpgoserver.NewStreamableHTTPServer(server, mcpgoserver.WithStateLess(true))
}
