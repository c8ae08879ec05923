package httpauthz

import (
	"net/http"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A Handler is a service behind a route table.
type Handler struct {
	guard *Guard
	next  http.Handler
	table atomic.Pointer[routes.Table]
}

// Protect is [Guard.Protect] with the process-wide Authorizer and no options.
func Protect(table *Routes, next http.Handler) *Handler {
	return New(nil, Options{}).Protect(table, next)
}

// Protect guards a whole service. It denies a route that is not listed, and a request that could
// be read as two routes. Middleware that rewrites the method or path belongs outside it.
func (g *Guard) Protect(table *Routes, next http.Handler) *Handler {
	h := &Handler{guard: g, next: next}
	h.SetRoutes(table)
	return h
}

// SetRoutes replaces the table, and may be called while serving. A nil table lists nothing.
func (h *Handler) SetRoutes(table *Routes) {
	var inner *routes.Table
	if table != nil {
		inner = table.table
	}
	h.guard.core.Adopt(inner)
	h.table.Store(inner)
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request, table := guard.Direct(r), h.table.Load()
	if preflight := h.guard.options.Preflight; preflight != nil && request.IsListedPreflight(table) {
		preflight.ServeHTTP(w, r)
		return
	}
	h.guard.serve(w, r, request.Lookup(table), h.next)
}
