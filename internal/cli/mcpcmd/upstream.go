package mcpcmd

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/mcp"
)

type upstreamOptions struct{ upstream, tokenFile string }

func (o *upstreamOptions) addUpstreamFlags(cmd *cobra.Command) {
	app.OnceFlag(cmd, &o.upstream, "upstream", "the `URL` of the MCP server's Streamable HTTP endpoint")
	app.OnceFlag(cmd, &o.tokenFile, "upstream-token-file", "a `file` with the server's own bearer token, if it has one ($"+settings.MCPUpstreamToken+")")
}

// openUpstream sends nothing.
func (o *upstreamOptions) openUpstream(ctx context.Context, a *app.App) (*mcp.Upstream, error) {
	address, err := url.Parse(o.upstream) // httpx.ParseURL would refuse a query, which some servers need.
	if err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "" || address.User != nil {
		return nil, errors.New("--upstream must be an http or https URL without a user or a password, such as http://127.0.0.1:3001/mcp")
	}
	token, err := a.ReadSecret(ctx, app.Secret{Flag: "--upstream-token-file", Path: o.tokenFile, Env: settings.MCPUpstreamToken})
	if token = strings.TrimSpace(token); err != nil {
		return nil, err
	} else if !safetext.IsVisibleASCII(token) {
		return nil, fmt.Errorf(`%s holds a space or a byte outside ASCII; give it bare, without "Bearer "`, settings.MCPUpstreamToken)
	}
	// The transport repeats a request only if it can read the body again, so the proxy never sends a call twice.
	client, err := httpx.NewClient(nil, settings.NewReader(a.Getenv).Text(settings.CAFile))
	if err != nil {
		return nil, err
	}
	return &mcp.Upstream{URL: address, Token: token, Transport: client.Transport}, nil
}
