// Package httpauthz guards net/http handlers: one route with [Require], or a whole service with
// [Protect] and a route table, where a route that is not listed is denied.
//
// No or a bad token gets 401, a denial 403, and no answer 503. The package-level functions use the
// process-wide Authorizer of [umaauthz.Default]; [New] takes your own, and options.
package httpauthz

import (
	"net/http"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// Options change how a Guard answers. The zero value enforces.
type Options struct {
	// ReportOnly serves every request, unlisted and ambiguous ones too, and logs those that would
	// have been refused. It protects nothing.
	ReportOnly bool

	// Always403 answers 403 in place of 401 and 503.
	Always403 bool

	// Refuse writes the answer to a refused request, in place of the JSON body. The headers that
	// go with the status are set already. The decision's Detail is not for the client.
	Refuse func(w http.ResponseWriter, r *http.Request, status int, d umaauthz.Decision)

	// Preflight answers the CORS preflights of guarded routes, which carry no token. They never
	// reach the guarded handler. Without it they are checked like any other request.
	Preflight http.Handler

	// Prepare may add attributes or an API key to a check, or replace its token with another or
	// with claims. Changes to the pair are ignored. An error refuses the request with 403. For
	// the sake of [Check] it also runs, with an empty pair, on unlisted and public routes; an error
	// does not close a public one.
	Prepare func(r *http.Request, check *umaauthz.Request) error
}

// A Guard makes middleware. It is safe for concurrent use.
type Guard struct {
	core    guard.Guard
	options Options
}

// New returns a Guard. A nil Authorizer means the process-wide one; if that is badly configured,
// all but public routes get 503.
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
