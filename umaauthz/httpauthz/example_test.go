package httpauthz_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

func ExampleRequire() {
	show := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller := httpauthz.CallerFrom(r.Context())
		mayManage := httpauthz.Check(r.Context(), "dynamic_agent:"+r.PathValue("id"), "manage").Allowed
		fmt.Fprintln(w, caller.Subject, mayManage)
	})
	mux := http.NewServeMux()
	mux.Handle("GET /api/agents/{id}", httpauthz.Require("dynamic_agent:{id}", "view")(show))
}

func ExampleProtect() {
	routes, err := httpauthz.LoadRoutes("routes.yaml")
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(http.ListenAndServe(":8080", httpauthz.Protect(routes, http.DefaultServeMux)))
}

func ExampleNewRoutes() {
	_, err := httpauthz.NewRoutes(
		httpauthz.Route{Path: "/agents/{id}", Resource: "agent:{id}", Scope: "view"},
		httpauthz.Route{Path: "/agents/{name}", Public: true},
	)
	fmt.Println(err)
	// Output:
	// route 1 ("/agents/{id}") and route 2 ("/agents/{name}") match the same requests and guard them differently; remove one
}

func ExampleGuard_Protect() {
	routes, err := httpauthz.NewRoutes(httpauthz.Route{Method: "GET", Path: "/static/{rest...}", Public: true})
	if err != nil {
		log.Fatal(err)
	}
	files := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	handler := httpauthz.New(nil, httpauthz.Options{Always403: true}).Protect(routes, files)
	for _, path := range []string{"/static/app.css", "/static/%2e%2e/admin", "/admin"} {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest("GET", path, nil))
		fmt.Println(w.Code, path)
	}
	// Output:
	// 200 /static/app.css
	// 403 /static/%2e%2e/admin
	// 403 /admin
}
