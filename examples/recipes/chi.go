// Package recipes shows httpauthz with chi, gin, echo and connect-go. Copy what you need.
package recipes

import (
	"fmt"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

// Chi guards one route. With runs after routing, when the path's values are known.
func Chi(guard *httpauthz.Guard) http.Handler {
	router := chi.NewRouter()
	router.With(guard.Require("dynamic_agent:{id}", "view")).Get("/agents/{id}", showCaller)
	return router
}

func showCaller(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain")
	fmt.Fprint(w, httpauthz.CallerFrom(r.Context()).Subject)
}
