package authzen_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/authzen"
)

const (
	secretClaim = "u1@example.com"
	single      = "POST /access/v1/evaluation"
	batch       = "POST /access/v1/evaluations"
	metadata    = "GET /.well-known/authzen-configuration"
)

// A mock is a server that records its requests, as "METHOD PATH BODY".
type mock struct {
	*http.ServeMux
	URL  string
	mu   sync.Mutex
	seen []string
}

func newMock(t *testing.T) *mock {
	m := &mock{ServeMux: http.NewServeMux()}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(strings.NewReader(string(body)))
		m.mu.Lock()
		m.seen = append(m.seen, fmt.Sprint(r.Method, " ", r.URL.Path, " ", string(body)))
		m.mu.Unlock()
		if r.Header.Get("Authorization") != "Bearer our-own-s3cret" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		m.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	m.URL = server.URL
	return m
}

func (m *mock) reply(pattern string, status int, body string) *mock {
	m.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
	return m
}

func (m *mock) requests() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.seen)
}

func (m *mock) backend(t *testing.T) *authzen.Backend {
	return backendOf(t, authzen.Config{URL: m.URL + "/", Token: "our-own-s3cret", Search: pairs("doc#read")})
}

func backendOf(t testing.TB, cfg authzen.Config) *authzen.Backend {
	t.Helper()
	backend, err := authzen.New(cfg)
	must(t, err)
	t.Cleanup(backend.CloseIdleConnections)
	return backend
}

func query(pair string) umaauthz.Query {
	resource, scope, _ := strings.Cut(pair, "#")
	return umaauthz.Query{Subject: "u1", Claims: map[string]any{"sub": "u1", "email": secretClaim}, Resource: resource, Scope: scope}
}

func pairs(texts ...string) (list []umaauthz.Pair) {
	for _, text := range texts {
		q := query(text)
		list = append(list, umaauthz.Pair{Resource: q.Resource, Scope: q.Scope})
	}
	return list
}

func docs(n int) (list []umaauthz.Pair) {
	for i := range n {
		list = append(list, umaauthz.Pair{Resource: fmt.Sprint("doc:", i), Scope: "read"})
	}
	return list
}

// outcome names what an Authorizer would make of a backend's return values.
func outcome(answer umaauthz.Answer, err error) string {
	switch {
	case answer.Allowed:
		return "allow"
	case errors.Is(err, umaauthz.ErrOutage):
		return "outage"
	case errors.Is(err, errors.ErrUnsupported):
		return "unsupported"
	case err != nil:
		return "error"
	}
	return "deny"
}

func outcomes(results []umaauthz.Result, err error) string {
	if err != nil {
		return err.Error()
	}
	var words []string
	for _, r := range results {
		words = append(words, outcome(r.Answer, r.Err))
	}
	return strings.Join(words, " ")
}

func decode(r *http.Request) (body struct {
	Resource    struct{ ID string }
	Page        struct{ Token string }
	Evaluations []any
},
) {
	_ = json.NewDecoder(r.Body).Decode(&body)
	return body
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
