// Package gateway is the server of "rbacctl serve": it answers proxies that ask whether to pass a
// request on, and programs that ask about a pair.
package gateway

import (
	"context"
	"log/slog"
	"net/http"
	"sync"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

const reasonHeader = "X-Auth-Reason" // for nginx, which drops our body

// A Gateway decides requests. Set its fields before use, and do not copy it.
type Gateway struct {
	Authorizer *umaauthz.Authorizer
	Routes     *RouteFile           // nil if only /v1/check is wanted
	TLS        *serving.Certificate // nil for none
	Metrics    http.Handler
	Log        *slog.Logger
	// ContinueTrace, if set, returns a context in the trace that some headers name.
	ContinueTrace func(context.Context, http.Header) context.Context

	ReportOnly      bool // applies to proxies only; /v1/check always gives the real decision
	Always403       bool
	PassPreflights  bool
	EnvoyPathPrefix string

	warned sync.Map // the set-up mistakes that were logged
}

// decide decides the request that a proxy describes. If doubt is not nil, the description could not be
// read, and the request is refused.
func (g *Gateway) decide(ctx context.Context, request guard.HTTPRequest, doubt error) guard.Verdict {
	defer keepOpen(ctx)()
	table := g.Routes.Table()
	call := request.Lookup(table)
	if doubt == nil {
		doubt = contradiction(request)
	}
	switch {
	case doubt != nil:
		g.warnOnce(doubt)
		call.Refusal = doubt
	case g.PassPreflights && request.IsListedPreflight(table):
		return guard.Verdict{Serve: true}
	}
	verdict := guard.Guard{Authorizer: g.Authorizer, ReportOnly: g.ReportOnly}.Decide(g.inTrace(ctx, request.Header), call)
	g.logRefusal(ctx, &verdict)
	return verdict
}

// warnOnce logs an error the first time it occurs. The error's text must be fixed, so that no client
// can fill the log or the map.
func (g *Gateway) warnOnce(err error) {
	if _, again := g.warned.LoadOrStore(err.Error(), true); !again {
		g.Log.Warn("a proxy's question cannot be read; check its configuration", "error", err)
	}
}

// logRefusal gives operators the detail that the client does not get.
func (g *Gateway) logRefusal(ctx context.Context, v *guard.Verdict) {
	if !v.Serve {
		g.Log.DebugContext(ctx, "refused", "request_id", v.RequestID, "reason", v.Decision.Reason, "detail", v.Decision.Detail)
	}
}

// answer replies to a proxy over HTTP. An allow always has the subject and client headers, even if
// they are empty, because some proxies would otherwise keep a value that the client sent.
func (g *Gateway) answer(w http.ResponseWriter, v *guard.Verdict) {
	if v.Serve {
		w.Header()[guard.SubjectHeader] = []string{v.SubjectForHeader()}
		w.Header()[guard.ClientHeader] = []string{v.ClientForHeader()}
		return
	}
	w.Header().Set(reasonHeader, string(v.Decision.Reason))
	guard.WriteRefusal(w, v.Refusal(w.Header(), g.Always403), v.Decision.Reason)
}
