package interop

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"

	mcpgo "github.com/mark3labs/mcp-go/mcp"
	mcpgoserver "github.com/mark3labs/mcp-go/server"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

// A reading is what a parser made of a request: all that the guard's decision rests on.
type reading struct{ method, id, target, argument string }

// argumentName has the letters that encoding/json also knows as the Kelvin sign and ſ.
const argumentName = "kinds"

type boundArguments struct {
	Kinds string `json:"kinds"`
}

// readAsGuard reads the fields that the guard does.
func readAsGuard(body []byte) (r reading, accepted bool) {
	m, err := wire.ParseRequest(body)
	if err != nil {
		return r, false
	}
	r.method, r.id = m.Method, idText(json.RawMessage(m.ID))
	switch params := m.Field("params"); m.Method {
	case "tools/call", "prompts/get":
		r.target, r.argument = params.Field("name").Text(), params.Field("arguments").Field(argumentName).Text()
	case "resources/read", "resources/subscribe":
		r.target = params.Field("uri").Text()
	case "completion/complete":
		r.target = refText(params.Field("ref").Field("type").Text(), params.Field("ref").Field("name").Text(), params.Field("ref").Field("uri").Text())
	case "tasks/get", "tasks/result", "tasks/cancel":
		r.target = params.Field("taskId").Text()
	}
	return r, m.Err() == nil
}

// idText spells equal ids alike, and keeps every digit of a number.
func idText(id any) string {
	text, _ := json.Marshal(id)
	var name *string
	if json.Unmarshal(text, &name) == nil && name != nil {
		return fmt.Sprintf("%q", *name)
	} else if number, ok := new(big.Rat).SetString(string(text)); ok {
		return number.RatString()
	}
	return string(text)
}

func refText(kind, name, uri string) string {
	return kind + " " + map[string]string{"ref/prompt": name, "ref/resource": uri}[kind]
}

// A parser returns nothing if its SDK refuses the body. It returns a reading for each way in which a
// tool can get its arguments.
type parser func(body []byte) []reading

// withArguments reads a tool's arguments as a map, and into a struct.
func withArguments(r reading, arguments []byte) (readings []reading) {
	var byName map[string]any
	if json.Unmarshal(arguments, &byName) == nil || len(arguments) == 0 {
		r.argument, _ = byName[argumentName].(string)
		readings = append(readings, r)
	}
	var bound boundArguments
	if json.Unmarshal(arguments, &bound) == nil {
		r.argument = bound.Kinds
		readings = append(readings, r)
	}
	return readings
}

// goSDKParser runs the SDK's whole server, since its parser of params is internal.
func goSDKParser() parser {
	var r reading
	var readings []reading
	server := mcp.NewServer(implementation, nil)
	server.AddReceivingMiddleware(func(mcp.MethodHandler) mcp.MethodHandler {
		return func(_ context.Context, method string, request mcp.Request) (mcp.Result, error) {
			switch r.method = method; params := request.GetParams().(type) {
			case *mcp.CallToolParamsRaw:
				r.target = params.Name
				readings = withArguments(r, params.Arguments)
				return nil, errors.ErrUnsupported
			case *mcp.GetPromptParams:
				r.target, r.argument = params.Name, params.Arguments[argumentName]
			case *mcp.ReadResourceParams:
				r.target = params.URI
			case *mcp.SubscribeParams:
				r.target = params.URI
			case *mcp.CompleteParams:
				ref := cmp.Or(params.Ref, &mcp.CompleteReference{})
				r.target = refText(ref.Type, ref.Name, ref.URI)
			}
			readings = []reading{r}
			return nil, errors.ErrUnsupported
		}
	})
	handler := overHTTP(server, mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true})
	return func(body []byte) []reading {
		r, readings = reading{}, nil
		message, _ := jsonrpc.DecodeMessage(body)
		if call, ok := message.(*jsonrpc.Request); ok {
			if r.id = idText(call.ID.Raw()); !call.IsCall() { // The server would handle it after its reply.
				return []reading{{method: call.Method, id: r.id}}
			}
		}
		request := httptest.NewRequest(http.MethodPost, "/mcp", bytes.NewReader(body))
		request.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
		handler.ServeHTTP(httptest.NewRecorder(), request)
		return readings
	}
}

func mcpGoParser() parser {
	var readings []reading
	hooks := &mcpgoserver.Hooks{}
	hooks.AddBeforeAny(func(_ context.Context, id any, method mcpgo.MCPMethod, message any) {
		r := reading{method: string(method), id: idText(id)}
		switch request := message.(type) {
		case *mcpgo.CallToolRequest:
			r.target, r.argument = request.Params.Name, request.GetString(argumentName, "")
			if bound := new(boundArguments); request.BindArguments(bound) == nil {
				readings = append(readings, reading{r.method, r.id, r.target, bound.Kinds})
			}
		case *mcpgo.GetPromptRequest:
			r.target, r.argument = request.Params.Name, request.Params.Arguments[argumentName]
		case *mcpgo.ReadResourceRequest:
			r.target = request.Params.URI
		case *mcpgo.SubscribeRequest:
			r.target = request.Params.URI
		case *mcpgo.CompleteRequest:
			prompt, _ := request.Params.Ref.(mcpgo.PromptReference)
			resource, _ := request.Params.Ref.(mcpgo.ResourceReference)
			r.target = refText(prompt.Type+resource.Type, prompt.Name, resource.URI)
		case *mcpgo.GetTaskRequest:
			r.target = request.Params.TaskId
		case *mcpgo.TaskResultRequest:
			r.target = request.Params.TaskId
		case *mcpgo.CancelTaskRequest:
			r.target = request.Params.TaskId
		}
		readings = append(readings, r)
	})
	server := mcpgoserver.NewMCPServer("mcp-go", "1", mcpgoserver.WithHooks(hooks), mcpgoserver.WithCompletions(),
		mcpgoserver.WithToolCapabilities(false), mcpgoserver.WithPromptCapabilities(false),
		mcpgoserver.WithResourceCapabilities(true, false), mcpgoserver.WithTaskCapabilities(true, true, true))
	return func(body []byte) []reading {
		readings = nil
		server.HandleMessage(context.Background(), body)
		return readings
	}
}
