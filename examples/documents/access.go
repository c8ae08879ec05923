package main

import (
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

func (s *service) routes() http.Handler {
	guard, mux := httpauthz.New(s.authz, httpauthz.Options{}), http.NewServeMux()
	mux.Handle("POST /documents", guard.RequireAuthenticated()(handler(s.create)))
	mux.Handle("GET /documents", guard.RequireAuthenticated()(handler(s.list)))
	mux.Handle("GET /documents/{id}", guard.Require("doc:{id}", "view")(handler(s.read)))
	mux.Handle("DELETE /documents/{id}", guard.Require("doc:{id}", "manage")(handler(s.delete)))
	mux.Handle("PUT /documents/{id}/readers/{user}", guard.Require("doc:{id}", "manage")(handler(s.share)))
	mux.Handle("DELETE /documents/{id}/readers/{user}", guard.Require("doc:{id}", "manage")(handler(s.unshare)))
	return mux
}

func caller(r *http.Request) string { return httpauthz.CallerFrom(r.Context()).Subject }

func (s *service) own(r *http.Request, id string) error {
	return s.store.By(caller(r)).Create(r.Context(), objects.Object{Name: "doc:" + id, Owner: caller(r), Scopes: []string{"view", "manage"}})
}

func (s *service) disown(r *http.Request, id string) error {
	return s.store.By(caller(r)).Delete(r.Context(), "doc:"+id)
}

func (s *service) share(_ http.ResponseWriter, r *http.Request) error {
	return s.store.By(caller(r)).Share(r.Context(), "doc:"+r.PathValue("id"), "view", r.PathValue("user"))
}

func (s *service) unshare(_ http.ResponseWriter, r *http.Request) error {
	return s.store.By(caller(r)).Unshare(r.Context(), "doc:"+r.PathValue("id"), "view", r.PathValue("user"))
}

func (s *service) visible(r *http.Request, ids []string) ([]string, error) {
	_, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	view := func(id string) umaauthz.Pair { return umaauthz.Pair{Resource: "doc:" + id, Scope: "view"} }
	return umaauthz.Filter(r.Context(), s.authz, umaauthz.Request{Token: token}, ids, view)
}
