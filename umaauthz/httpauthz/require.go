package httpauthz

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// Require is [Guard.Require] with the process-wide Authorizer and no options.
func Require(resource, scope string) func(http.Handler) http.Handler {
	return New(nil, Options{}).Require(resource, scope)
}

// RequireFailOpen is [Guard.RequireFailOpen] with the process-wide Authorizer and no options.
func RequireFailOpen(resource, scope string) func(http.Handler) http.Handler {
	return New(nil, Options{}).RequireFailOpen(resource, scope)
}

// RequireAuthenticated is [Guard.RequireAuthenticated] with the process-wide Authorizer and no options.
func RequireAuthenticated() func(http.Handler) http.Handler {
	return New(nil, Options{}).RequireAuthenticated()
}

// Require returns middleware that serves only the callers who are allowed this scope on this resource.
//
// The resource may hold a placeholder, as in "dynamic_agent:{id}". It is filled from the request's
// PathValue, so the middleware must run after routing. If the value is missing, or holds ":" or "%",
// the request is refused. For a resource that has no scopes, give umaauthz.NoScope as the scope.
func (g *Guard) Require(resource, scope string) func(http.Handler) http.Handler {
	return g.require(routes.Match{Resource: resource, Scope: scope})
}

// RequireFailOpen is like [Guard.Require], except that while the backend is down it serves anyone
// whose token can be verified locally.
func (g *Guard) RequireFailOpen(resource, scope string) func(http.Handler) http.Handler {
	g.core.KeepSigningKeys()
	return g.require(routes.Match{Resource: resource, Scope: scope, FailOpen: true})
}

// RequireAuthenticated returns middleware that serves anyone with a valid token, whatever their
// permissions. The token is verified in process, so a logout is noticed only with [umaauthz.Config.Sync].
// A token that was issued for another service is valid too, unless [umaauthz.Config.Audience] is set.
func (g *Guard) RequireAuthenticated() func(http.Handler) http.Handler {
	g.core.KeepSigningKeys()
	return g.require(routes.Match{Authenticated: true})
}

func (g *Guard) require(row routes.Match) func(http.Handler) http.Handler {
	template, badTemplate := routes.ParseTemplate(row.Resource)
	if badTemplate != nil {
		slog.Warn("a route will refuse everyone", "error", badTemplate)
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			request := guard.Direct(r)
			if _, ok := request.Preflight(); ok && g.options.Preflight != nil {
				g.options.Preflight.ServeHTTP(w, r)
				return
			}
			if !strings.HasPrefix(request.Path, "/") { // as http.StripPrefix may leave it
				request.Path = "/" + request.Path
			}
			// The route is already chosen, but the handler may be a proxy or a second router that reads
			// the path differently.
			badSpelling := routes.CheckSpelling(request.Method, request.Path)
			filled, badValue := template.Fill(r.PathValue)
			match := row
			match.Route, match.Resource = r.Pattern, filled
			g.serve(w, r, request.Call(match, cmp.Or(badTemplate, badSpelling, badValue)), next)
		})
	}
}
