package mcpcmd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/guard/mcp"
)

const idleUpstreamConns = 256

type upstreamOptions struct{ upstream, tokenFile string }

func (o *upstreamOptions) addUpstreamFlags(cmd *cobra.Command) {
	app.OnceFlag(cmd, &o.upstream, "upstream", "the `URL` of the MCP server's Streamable HTTP endpoint")
	app.OnceFlag(cmd, &o.tokenFile, "upstream-token-file", "a `file` with the server's own bearer token, if it has one ($"+settings.MCPUpstreamToken+")")
}

// openUpstream sends nothing.
func (o *upstreamOptions) openUpstream(ctx context.Context, a *app.App) (*mcp.Upstream, error) {
	address, err := url.Parse(o.upstream)
	if err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "" || address.User != nil {
		return nil, errors.New("--upstream must be an http or https URL without a user or a password, such as http://127.0.0.1:3001/mcp")
	}
	token, err := a.ReadSecret(ctx, app.Secret{Flag: "--upstream-token-file", Path: o.tokenFile, Env: settings.MCPUpstreamToken})
	if token = strings.TrimSpace(token); err != nil {
		return nil, err
	} else if !safetext.IsVisibleASCII(token) {
		return nil, fmt.Errorf(`%s holds a space or a byte outside ASCII; give it bare, without "Bearer "`, settings.MCPUpstreamToken)
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableCompression, transport.MaxResponseHeaderBytes = true, 64<<10
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = idleUpstreamConns, idleUpstreamConns
	if caFile := settings.NewReader(a.Getenv).Text(settings.CAFile); caFile != "" {
		transport.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12}
		if transport.TLSClientConfig.RootCAs, err = httpx.AddRoots(nil, caFile); err != nil {
			return nil, fmt.Errorf("%s: %w", settings.CAFile, err)
		}
	}
	return &mcp.Upstream{URL: address, Token: token, Transport: transport}, nil
}
