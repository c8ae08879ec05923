package gateway

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// Handler serves the main listener.
func (g *Gateway) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/auth/nginx", g.forwardAuth(originalMethod, originalURI, originalURL))
	mux.Handle("/auth/traefik", g.forwardAuth(forwardedMethod, forwardedURI))
	mux.HandleFunc("POST /v1/check", g.check)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /status", g.status)
	mux.Handle("GET /metrics", g.Metrics)
	return mux
}

// forwardAuth reads the client's method from one header, and its target from the first of the others
// that is there. The names must be in canonical form.
func (g *Gateway) forwardAuth(methodHeader string, targetHeaders ...string) http.HandlerFunc {
	badPair := fmt.Errorf("the proxy must send %s and %s, once each", methodHeader, strings.Join(targetHeaders, " or "))
	return func(w http.ResponseWriter, r *http.Request) {
		if g.Routes == nil {
			writeError(w, http.StatusNotFound, "forward-auth needs a route table; start rbacctl serve with --routes")
			return
		}
		request, doubt := guard.Forwarded("(no method)", "", r.Header), badPair
		if method, uri := r.Header[methodHeader], firstTarget(r.Header, targetHeaders); len(method) == 1 && uri != "" {
			request, doubt = guard.Forwarded(method[0], uri, r.Header), nil
		}
		verdict := g.decide(r.Context(), request, doubt)
		g.answer(w, &verdict)
	}
}

func (g *Gateway) status(w http.ResponseWriter, _ *http.Request) {
	serving.WriteJSON(w, http.StatusOK, struct {
		umaauthz.Status
		Routes     *serving.FileStatus `json:"routes,omitempty"`
		ReportOnly bool                `json:"reportOnly"`
	}{g.Authorizer.Status(), g.Routes.Status(), g.ReportOnly})
}

func writeError(w http.ResponseWriter, status int, message string) {
	serving.WriteJSON(w, status, map[string]any{"allowed": false, "error": message})
}
