package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"log"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

const (
	maxText  = 1 << 20
	pageSize = 100
)

type service struct {
	authz *umaauthz.Authorizer
	store *objects.Store

	mu    sync.Mutex
	texts map[string][]byte // by id; a real service has a database
}

// create chooses the id itself, so that nobody can claim the name of another's document.
func (s *service) create(w http.ResponseWriter, r *http.Request) error {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxText))
	if err != nil {
		return errors.Join(objects.ErrInvalid, err)
	}
	id := rand.Text()
	if err := s.own(r, id); err != nil {
		return err
	}
	s.mu.Lock()
	s.texts[id] = text
	s.mu.Unlock()
	return reply(w, http.StatusCreated, map[string]string{"id": id})
}

func (s *service) read(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	text, found := s.texts[r.PathValue("id")]
	s.mu.Unlock()
	if !found {
		return objects.ErrNotFound
	}
	return reply(w, http.StatusOK, map[string]string{"text": string(text)})
}

// delete removes the text first, so that after a failure the owner still has the right to try again.
func (s *service) delete(_ http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	delete(s.texts, r.PathValue("id"))
	s.mu.Unlock()
	return s.disown(r, r.PathValue("id"))
}

// list takes a page of all documents, and leaves out those that the caller may not view.
func (s *service) list(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	ids := slices.Sorted(maps.Keys(s.texts))
	s.mu.Unlock()
	first, _ := slices.BinarySearch(ids, r.FormValue("from"))
	ids, next := ids[first:], ""
	if len(ids) > pageSize {
		ids, next = ids[:pageSize], ids[pageSize]
	}
	ids, err := s.visible(r, ids)
	if err != nil { // A shorter list would be a wrong answer.
		return err
	}
	return reply(w, http.StatusOK, map[string]any{"ids": append([]string{}, ids...), "next": next})
}

// A handler's error becomes a status. Its text is for the operator.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err, status := h(w, r), http.StatusInternalServerError
	switch {
	case err == nil:
		return
	case errors.Is(err, objects.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, umaauthz.ErrInvalidToken):
		status = http.StatusUnauthorized
	case errors.Is(err, objects.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, objects.ErrConflict):
		status = http.StatusConflict
	case errors.Is(err, umaauthz.ErrOutage):
		status = http.StatusServiceUnavailable
	}
	log.Print(err)
	http.Error(w, http.StatusText(status), status)
}

func reply(w http.ResponseWriter, status int, body any) error {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	return json.NewEncoder(w).Encode(body)
}
