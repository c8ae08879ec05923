package mcp

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
	"github.com/umaauthz/rbac/internal/guard/mcp/wire"
	"github.com/umaauthz/rbac/internal/guard/routes"
	"github.com/umaauthz/rbac/umaauthz"
)

// An exchange is one request and its reply.
type exchange struct {
	*Guard
	rules      *rules.Rules
	authorizer *umaauthz.Authorizer
	w          http.ResponseWriter
	r          *http.Request

	request umaauthz.Request // the caller, without a pair
	caller  umaauthz.Identity
	verdict guard.Verdict

	body    []byte
	unread  io.Reader     // the rest of a body that was refused
	held    atomic.Int64  // of the Guard's memory for bodies
	message *wire.Message // empty without a body
	label   string        // the method and its target, for the audit trail
	header  http.Header   // as the server gets it

	ownTasks map[string]bool                // those that the request named
	latest   *atomic.Pointer[guard.Verdict] // if the request may open a session
}

// serve makes one verdict for every request, whatever is wrong with it, so that each is in the audit trail.
func (x *exchange) serve() {
	token, _ := guard.Bearer(x.r.Header["Authorization"])
	x.request = umaauthz.Request{Token: token, Audience: x.rules.URL}
	x.label, x.header = x.r.Method+" "+x.r.URL.Path, x.r.Header.Clone()
	x.caller, _ = x.authorizer.Identify(x.r.Context(), x.request) // The decision below gives the cause.

	problem := x.read()
	x.continueTrace(problem == nil)
	var needs []routes.Match
	if problem == nil {
		needs, problem = x.needs()
	}
	switch {
	case hasForeignOrigin(x.r, x.rules):
		problem = withStatus(http.StatusForbidden, "the request comes from a web page whose origin the rules do not list")
	case !x.caller.Known:
		// Only the token is checked, so that the caller gets a 401 and learns nothing of the rules.
		needs, problem = nil, nil
	case problem == nil && !x.ReportOnly:
		problem = x.openSeals()
	}
	switch x.decide(needs, problem); {
	case x.ReportOnly:
		x.passUnchanged()
	case !x.verdict.Serve:
		x.refuse(problem)
	case !x.caller.Known:
		// The token has become good since Identify, as when the keys arrive. Its pairs were not checked.
		x.write(withStatus(http.StatusServiceUnavailable, "the token could not be verified at first; try again"))
	case x.message.Method == "notifications/cancelled" && x.header.Get(sessionHeader) == "":
		// Without a session, a server may cancel anybody's request that has this id. A disconnect still cancels.
		x.w.WriteHeader(http.StatusAccepted)
	default:
		x.pass()
	}
}

// decide makes the verdict, and records it. Without needs, a valid token is enough.
func (x *exchange) decide(needs []routes.Match, problem *refusal) {
	call := guard.Direct(x.r).Call(routes.Match{Route: x.label, Authenticated: true}, nil)
	call.Audience = x.rules.URL
	if problem != nil {
		call.Refusal, needs = problem, nil
	}
	if len(needs) == 0 {
		needs = []routes.Match{call.Match}
	}
	for _, call.Match = range x.deniedFirst(needs) {
		x.verdict = x.core.Decide(x.r.Context(), call)
		if call.RequestID = x.verdict.RequestID; !x.verdict.Decision.Allowed {
			return
		}
	}
}

// deniedFirst asks about many pairs in one batch, which records nothing, and moves a denied one to the
// front. So a refused request leaves only its denial in the audit trail, and no allows before it.
func (x *exchange) deniedFirst(needs []routes.Match) []routes.Match {
	if len(needs) == 1 {
		return needs
	}
	pairOf := func(m routes.Match) umaauthz.Pair { return umaauthz.Pair{Resource: m.Resource, Scope: m.Scope} }
	allowed, _ := umaauthz.Filter(x.r.Context(), x.authorizer, x.request, needs, pairOf) // decide checks each pair again, and gets the cause.
	for i := range needs {
		if i == len(allowed) || pairOf(allowed[i]) != pairOf(needs[i]) {
			needs[0], needs[i] = needs[i], needs[0]
			break
		}
	}
	return needs
}

// passUnchanged is all that report-only mode does to a request.
func (x *exchange) passUnchanged() {
	r := x.r.WithContext(guard.With(x.r.Context(), x.verdict))
	r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(x.body), x.unread))
	x.callServer(x.w, r)
}

// callServer lets the server take as long as it needs.
func (x *exchange) callServer(w http.ResponseWriter, r *http.Request) {
	if x.ClientTimeout > 0 {
		connection := http.NewResponseController(x.w)
		_, _ = connection.SetReadDeadline(time.Time{}), connection.SetWriteDeadline(time.Time{})
	}
	x.next.ServeHTTP(w, r)
}

// pass hands the request to the server, and its reply to the client.
func (x *exchange) pass() {
	ctx, cancel := context.WithCancelCause(x.r.Context())
	out := &reply{exchange: x, ctx: ctx, cancel: cancel}
	r := x.r.WithContext(x.withVerdict(ctx))
	r.Header = x.header
	r.Header.Del("Accept-Encoding") // A compressed reply could not be read.
	r.Header.Del("Connection")      // A proxy behind us would drop the headers that it names, which we have checked.
	if body := x.message.Bytes(); len(body) > 0 {
		r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(&passedBody{body, x.releaseBody}), int64(len(body)), nil
		r.Header.Del("Content-Length")
		r.Header.Set("Content-Type", "application/json") // with no parameter that a server could read differently
	}
	x.body, x.message = nil, &wire.Message{Method: x.message.Method, ID: bytes.Clone(x.message.ID)}
	if x.listens() {
		out.watchToken()
	}
	defer func() { out.finish(recover()) }()
	x.callServer(out, r)
}

// listens reports whether the request only waits for news, so that nothing but a disconnect ends it.
func (x *exchange) listens() bool {
	return x.r.Method == http.MethodGet || x.message.Method == "subscriptions/listen"
}
