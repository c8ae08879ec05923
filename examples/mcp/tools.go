package main

import (
	"context"
	"strings"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
)

func newServer() *mcp.Server {
	base := &knowledgeBase{notes: []string{"Deploys happen on Tuesdays.", "The on-call rota changes on Mondays."}}
	server := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1.0.0"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "search", Description: "Find the notes that hold a text."}, base.search)
	mcp.AddTool(server, &mcp.Tool{Name: "delete_all", Description: "Delete every note."}, base.deleteAll)
	mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Say who is calling, and through which agent."}, whoami)
	return server
}

// A knowledgeBase checks no permissions: a call that the rules refuse never reaches it.
type knowledgeBase struct {
	mu    sync.Mutex
	notes []string
}

type query struct {
	Text string `json:"text"`
}

type notes struct {
	Notes []string `json:"notes"`
}

func (b *knowledgeBase) search(_ context.Context, _ *mcp.CallToolRequest, q query) (*mcp.CallToolResult, notes, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	found := []string{}
	for _, note := range b.notes {
		if strings.Contains(strings.ToLower(note), strings.ToLower(q.Text)) {
			found = append(found, note)
		}
	}
	return nil, notes{found}, nil
}

func (b *knowledgeBase) deleteAll(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, notes, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	deleted := notes{b.notes}
	b.notes = []string{}
	return nil, deleted, nil
}

type identity struct {
	Email     string `json:"email"`
	Agent     string `json:"agent"`
	MayIngest bool   `json:"mayIngest"`
}

func whoami(ctx context.Context, _ *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, identity, error) {
	return nil, identity{
		Email:     mcpauthz.CallerFrom(ctx).Email,
		Agent:     mcpauthz.ClientFrom(ctx),
		MayIngest: mcpauthz.Check(ctx, "rag", "ingest").Allowed,
	}, nil
}
