// Package survey asks an MCP server what it offers. It calls no tool, and reads no prompt or resource.
package survey

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/guard/mcp"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

// These hold for a whole survey.
const (
	maxOffers = 10_000
	maxPages  = 2000
	maxBytes  = 64 << 20
	maxTime   = time.Minute
)

const (
	modernVersion = "2026-07-28"
	legacyVersion = "2025-11-25" // A server that is older answers with its own.
)

var clientInfo = params{"name": "rbacctl", "version": "1"}

// An Offer is a tool, a prompt or a resource. Its name is whatever the server has sent.
type Offer struct {
	Kind     rules.Kind
	Name     string
	Template bool // the name is a URI template
}

type list struct {
	capability, method, field, key string
	kind                           rules.Kind
}

var lists = [...]list{
	{"tools", "tools/list", "tools", "name", rules.Tool},
	{"prompts", "prompts/list", "prompts", "name", rules.Prompt},
	{"resources", "resources/list", "resources", "uri", rules.Resource},
	{"resources", "resources/templates/list", "resourceTemplates", "uriTemplate", rules.Resource},
}

// Ask returns all that the server offers, or an error. It never returns a part.
func Ask(ctx context.Context, upstream *mcp.Upstream) ([]Offer, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, maxTime, fmt.Errorf("it did not finish within %.0f seconds", maxTime.Seconds()))
	defer cancel()
	s := &surveyor{client: client{upstream: upstream, room: maxBytes}}
	defer s.endSession(ctx)
	capabilities, err := s.greet(ctx)
	for _, l := range lists {
		if err == nil && capabilities[l.capability] != nil {
			err = s.readList(ctx, l)
		}
	}
	switch {
	case err == nil:
		return s.offers, nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	}
	return nil, err
}

type surveyor struct {
	client
	offers []Offer
	pages  int
}

type greeting struct {
	SupportedVersions []string       `json:"supportedVersions"`
	ProtocolVersion   string         `json:"protocolVersion"`
	Capabilities      map[string]any `json:"capabilities"`
}

// greet settles the revision, and returns the server's capabilities.
func (s *surveyor) greet(ctx context.Context) (map[string]any, error) {
	s.version = modernVersion
	// Legacy servers refuse this in many ways. Any other fault shows again in the next request.
	if said, err := s.askGreeting(ctx, "server/discover", params{}); err == nil && slices.Contains(said.SupportedVersions, modernVersion) {
		return said.Capabilities, nil
	}
	s.version = ""
	said, err := s.askGreeting(ctx, "initialize", params{"protocolVersion": legacyVersion, "capabilities": params{}, "clientInfo": clientInfo})
	if err != nil {
		return nil, err
	}
	if _, err := time.Parse(time.DateOnly, said.ProtocolVersion); err != nil {
		return nil, errors.New("initialize: its answer names no revision of the protocol")
	}
	s.version = said.ProtocolVersion
	return said.Capabilities, s.notify(ctx, "notifications/initialized")
}

func (s *surveyor) askGreeting(ctx context.Context, method string, p params) (said greeting, _ error) {
	reply, err := s.call(ctx, method, p)
	if err != nil {
		return said, err
	}
	if json.Unmarshal(reply.Field("result").Raw(), &said) != nil {
		return said, fmt.Errorf("%s: its answer is ill-formed", method)
	}
	return said, nil
}

func (s *surveyor) readList(ctx context.Context, l list) error {
	for cursor := ""; s.pages < maxPages; {
		s.pages++
		p := params{}
		if cursor != "" {
			p["cursor"] = cursor
		}
		reply, err := s.call(ctx, l.method, p)
		if cursor == "" && errors.Is(err, errNoMethod) { // Many servers with resources know nothing of templates.
			return nil
		} else if err != nil {
			return err
		}
		if cursor, err = s.takePage(l, reply); err != nil {
			return fmt.Errorf("%s: %w", l.method, err)
		} else if cursor == "" {
			return nil
		}
	}
	return fmt.Errorf("its lists have more than %d pages", maxPages)
}

func (s *surveyor) takePage(l list, reply *wire.Message) (cursor string, _ error) {
	result := reply.Field("result")
	if kind := result.Field("resultType").Text(); kind != "" && kind != "complete" {
		return "", fmt.Errorf("its result is %.40q, and no list", kind)
	}
	for _, entry := range result.Field(l.field).Items() {
		if len(s.offers) == maxOffers {
			return "", fmt.Errorf(`it offers more than %d things; write rows with "*" instead`, maxOffers)
		}
		s.offers = append(s.offers, Offer{l.kind, entry.Field(l.key).Text(), l.key == "uriTemplate"})
	}
	cursor = result.Field("nextCursor").Text()
	return cursor, reply.Err()
}
