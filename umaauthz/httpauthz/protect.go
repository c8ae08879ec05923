package httpauthz

import (
	"net/http"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A Handler checks each request against a route table before it passes the request on. Make one with
// [Protect].
type Handler struct {
	guard *Guard
	next  http.Handler
	table atomic.Pointer[routes.Table]
}

// Protect is [Guard.Protect] with the process-wide Authorizer and no options.
func Protect(table *Routes, next http.Handler) *Handler {
	return New(nil, Options{}).Protect(table, next)
}

// Protect guards a whole service with a route table. It denies a request whose route is not listed,
// and one that routers could take for either of two differently guarded routes. Middleware that
// rewrites the method or path must run before this handler.
func (g *Guard) Protect(table *Routes, next http.Handler) *Handler {
	h := &Handler{guard: g, next: next}
	h.SetRoutes(table)
	return h
}

// SetRoutes replaces the table, and is safe to call while serving. With a nil table, every request is
// denied.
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
