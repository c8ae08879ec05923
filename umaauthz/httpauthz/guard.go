// Package httpauthz is net/http middleware that checks the caller's bearer token before a handler
// runs.
//
// [Require] guards one route with a resource and a scope, which together are called a pair:
//
//	mux.Handle("GET /admin", httpauthz.Require("admin_ui", "view")(adminPage))
//
// [Protect] guards a whole service with a route table, and denies any route that the table does not
// list:
//
//	table, err := httpauthz.LoadRoutes("routes.yaml")
//	if err != nil {
//		return err
//	}
//	server := &http.Server{Addr: ":8080", Handler: httpauthz.Protect(table, mux)}
//
// Inside a handler, [CallerFrom] tells who is calling, and [Check] asks about another pair.
//
// A request with a missing or invalid token gets 401, a denied request gets 403, and a request that
// could not be decided gets 503.
//
// The package-level functions use [umaauthz.Default], which is configured from the environment. To use
// an Authorizer of your own, or to set [Options], make a [Guard] with [New].
package httpauthz

import (
	"net/http"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// Options change how a Guard answers. With the zero value, it refuses every request that is not
// allowed.
type Options struct {
	// ReportOnly serves every request, even an unlisted or ambiguous one, and logs those that would
	// have been refused. Use it to try out a route table; it protects nothing.
	ReportOnly bool

	// Always403 answers 403 in place of 401 and 503.
	Always403 bool

	// Refuse, if set, writes the response to a refused request in place of the default JSON body. The
	// headers that go with the status are already set. Do not send the decision's Detail to the client;
	// it is meant for operators.
	Refuse func(w http.ResponseWriter, r *http.Request, status int, d umaauthz.Decision)

	// Preflight, if set, answers the CORS preflight requests for guarded routes, which browsers send
	// without a token. They then never reach the guarded handler. If it is nil, a preflight is checked
	// like any other request.
	Preflight http.Handler

	// Prepare, if set, runs before each check. It may add attributes or an API key, or replace the
	// token with another token or with claims. Changes to the resource and scope are ignored. If it
	// returns an error, the request is refused with 403.
	//
	// The attributes of the route's row are added afterwards. If Prepare gave one of them a value other
	// than the same string, the request is refused.
	//
	// It also runs on unlisted, public and authenticated routes, with an empty resource and scope, so that
	// the handler can call [Check]. A public route is served even if Prepare returns an error.
	Prepare func(r *http.Request, check *umaauthz.Request) error
}

// A Guard makes middleware. It is safe for concurrent use.
type Guard struct {
	core    guard.Guard
	options Options
}

// New returns a Guard that asks the given Authorizer, or [umaauthz.Default] if that is nil. If the
// default one is badly configured, every route that is not public gets 503.
func New(authorizer *umaauthz.Authorizer, options Options) *Guard {
	return &Guard{guard.Guard{Authorizer: authorizer, ReportOnly: options.ReportOnly}, options}
}

func (g *Guard) serve(w http.ResponseWriter, r *http.Request, call guard.Call, next http.Handler) {
	if g.options.Prepare != nil {
		call.Prepare = func(check *umaauthz.Request) error { return g.options.Prepare(r, check) }
	}
	verdict := g.core.Decide(r.Context(), call)
	guarded := r.WithContext(guard.With(r.Context(), verdict))
	if verdict.Serve {
		next.ServeHTTP(w, guarded)
		return
	}
	status := verdict.Refusal(w.Header(), g.options.Always403)
	if g.options.Refuse != nil {
		g.options.Refuse(w, guarded, status, verdict.Decision)
		return
	}
	guard.WriteRefusal(w, status, verdict.Decision.Reason)
}
