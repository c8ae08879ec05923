package mcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/guard"
)

// passedHeaders go upstream, beside those of MCP itself. Others stay behind, since a cookie or a header
// of some proxy's can hold a credential too.
var passedHeaders = strings.Fields("Accept Accept-Language Baggage Content-Type Last-Event-Id Traceparent Tracestate User-Agent")

// An Upstream is an MCP server in another process.
type Upstream struct {
	URL         *url.URL
	Token       string   // a secret of its own, or empty
	PassHeaders []string // more to pass on, in canonical form
	Transport   http.RoundTripper
	Log         *slog.Logger
}

// Handler returns the reverse proxy to put behind a Guard.
func (u *Upstream) Handler() http.Handler {
	return &httputil.ReverseProxy{
		Rewrite: u.rewrite, ModifyResponse: u.checkStatus, ErrorHandler: u.fail,
		Transport: u.Transport, BufferPool: &bufferPool{}, ErrorLog: slog.NewLogLogger(u.Log.Handler(), slog.LevelDebug),
	}
}

// rewrite keeps nothing of the client's URL, whose query may hold a token. It takes the headers from r.In,
// because r.Out already lacks some that PassHeaders may name, such as X-Forwarded-For.
func (u *Upstream) rewrite(r *httputil.ProxyRequest) {
	header := make(http.Header, len(r.In.Header))
	r.Out.URL, r.Out.Host, r.Out.Header, r.Out.Trailer = new(*u.URL), "", header, nil
	token, _ := guard.Bearer(r.In.Header["Authorization"])
	holdsToken := func(value string) bool { return token != "" && strings.Contains(value, token) }
	for name, values := range r.In.Header {
		passed := strings.HasPrefix(name, "Mcp-") || slices.Contains(passedHeaders, name) || slices.Contains(u.PassHeaders, name)
		if passed && !slices.ContainsFunc(values, holdsToken) {
			header[name] = values
		}
	}
	if u.Token != "" {
		header["Authorization"] = []string{"Bearer " + u.Token}
	}
	v := guard.From(r.In.Context())
	header[guard.SubjectHeader], header[guard.ClientHeader] = []string{v.SubjectForHeader()}, []string{v.ClientForHeader()}
	if !holdsToken(v.RequestID) {
		header[guard.RequestIDHeader] = []string{v.RequestID}
	}
}

// checkStatus keeps from the client the answers that would send it to log in again, or to go round us.
func (u *Upstream) checkStatus(reply *http.Response) error {
	switch status := reply.StatusCode; {
	case status == http.StatusUnauthorized:
		return errors.New("it answered 401; check " + settings.MCPUpstreamToken)
	case status >= 300 && status < 400:
		return fmt.Errorf("it redirects to %.200q; correct --upstream", safetext.Redact(reply.Header.Get("Location"), u.Token))
	}
	isJSON := strings.HasPrefix(reply.Header.Get("Content-Type"), "application/json")
	if reply.StatusCode == http.StatusNotFound && !isJSON && reply.Request.Header.Get(sessionHeader) == "" {
		u.Log.Warn("the MCP server answered 404; --upstream must be its Streamable HTTP endpoint, which often ends in /mcp")
	}
	for name := range reply.Header { // The guard says who may read the reply.
		if strings.HasPrefix(name, "Access-Control-") {
			delete(reply.Header, name)
		}
	}
	return nil
}

func (u *Upstream) fail(w http.ResponseWriter, r *http.Request, err error) {
	if !errors.Is(cmp.Or(r.Context().Err(), err), context.Canceled) {
		u.Log.Warn("the MCP server gave no usable answer", "request_id", guard.RequestIDFrom(r.Context()), "error", safetext.Redact(err.Error(), u.Token))
	}
	problem := withStatus(http.StatusBadGateway, "the server behind the guard gave no usable answer")
	guarded, ok := w.(*reply)
	if !ok { // It is report-only mode.
		http.Error(w, problem.message, problem.status)
		return
	}
	guarded.cancel(problem)
}

// A bufferPool has small buffers, because every open stream holds one.
type bufferPool struct{ spare sync.Pool }

type buffer [8 << 10]byte

func (p *bufferPool) Get() []byte {
	if b, ok := p.spare.Get().(*buffer); ok {
		return b[:]
	}
	return new(buffer)[:]
}

func (p *bufferPool) Put(b []byte) { p.spare.Put((*buffer)(b)) }
