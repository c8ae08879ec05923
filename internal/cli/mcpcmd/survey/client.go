package survey

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/guard/mcp"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
)

const sessionHeader = "Mcp-Session-Id"

type params = map[string]any

// A client speaks Streamable HTTP, one request at a time. It follows no redirect, since the token
// must go to no other address.
type client struct {
	upstream *mcp.Upstream
	version  string // empty until a legacy server has named its own
	session  string
	lastID   int
	room     int64 // how many more bytes it may read
}

// call returns the server's response, which has a result.
func (c *client) call(ctx context.Context, method string, p params) (_ *wire.Message, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s: %w", method, err)
		}
	}()
	if c.version == modernVersion {
		p["_meta"] = params{
			wire.ProtocolVersion:                         modernVersion,
			"io.modelcontextprotocol/clientInfo":         clientInfo,
			"io.modelcontextprotocol/clientCapabilities": params{},
		}
	}
	c.lastID++
	resp, err := c.post(ctx, method, params{"id": c.lastID, "params": p})
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	if method == "initialize" {
		c.session = resp.Header.Get(sessionHeader)
	}
	reply, err := c.readReply(resp, strconv.Itoa(c.lastID))
	switch {
	case resp.StatusCode == http.StatusUnauthorized:
		return nil, errors.New("it answered 401; give its own token in --upstream-token-file or " + settings.MCPUpstreamToken)
	case err == nil && reply.Field("error") != nil:
		return nil, refusal(reply.Field("error").Raw())
	case resp.StatusCode != http.StatusOK:
		return nil, statusError(resp)
	case err == nil && reply.Field("result") == nil:
		return nil, errors.New("its answer has no result")
	}
	return reply, err
}

func (c *client) notify(ctx context.Context, method string) error {
	resp, err := c.post(ctx, method, params{})
	if err == nil {
		if _ = resp.Body.Close(); resp.StatusCode/100 != 2 {
			err = statusError(resp)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", method, err)
	}
	return nil
}

// endSession is a courtesy, so its failure does not matter.
func (c *client) endSession(ctx context.Context) {
	if c.session == "" {
		return
	}
	if resp, err := c.send(ctx, http.MethodDelete, http.Header{}, nil); err == nil {
		_ = resp.Body.Close()
	}
}

func (c *client) post(ctx context.Context, method string, message params) (*http.Response, error) {
	message["jsonrpc"], message["method"] = "2.0", method
	body, err := json.Marshal(message)
	if err != nil {
		return nil, err
	}
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	if c.version == modernVersion {
		header.Set("Mcp-Method", method)
	}
	return c.send(ctx, http.MethodPost, header, body)
}

func (c *client) send(ctx context.Context, verb string, header http.Header, body []byte) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, verb, c.upstream.URL.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = header
	for name, value := range map[string]string{"Mcp-Protocol-Version": c.version, sessionHeader: c.session} {
		if value != "" {
			header.Set(name, value)
		}
	}
	if c.upstream.Token != "" {
		header.Set("Authorization", "Bearer "+c.upstream.Token)
	}
	resp, err := c.upstream.Transport.RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("%w; check --upstream, and that the server runs", err)
	}
	return resp, nil
}

var errNoMethod = errors.New("it does not know that method")

func refusal(raw []byte) error {
	const methodNotFound = -32601
	var said struct {
		Code    int    `json:"code"`
		Message string `json:"message"`
	}
	if _ = json.Unmarshal(raw, &said); said.Code == methodNotFound { // An ill-formed error is one all the same.
		return errNoMethod
	}
	return fmt.Errorf("it answered with error %d, %.500q", said.Code, cmp.Or(said.Message, string(raw)))
}

func statusError(resp *http.Response) error {
	if resp.StatusCode/100 == 3 {
		return fmt.Errorf("it redirects to %.200q; correct --upstream", resp.Header.Get("Location"))
	}
	return fmt.Errorf("it answered with status %d; --upstream must be its Streamable HTTP endpoint, which often ends in /mcp", resp.StatusCode)
}
