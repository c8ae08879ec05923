package openfga

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

//go:embed testdata/model.json
var toolModel string

const someID = "01HVMMBCMGZNT3SED4Z17ECXCA"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t testing.TB, flags ...string) openfgatest.Server {
	return openfgatest.Server{URL: testenv.OpenFGA(t, flags...).URL}
}

func open(t testing.TB, cfg Config) *Backend {
	t.Helper()
	b, err := New(cfg)
	must(t, err)
	t.Cleanup(b.CloseIdleConnections)
	return b
}

func at(store openfgatest.Store) Config {
	return Config{URL: store.URL, StoreID: store.ID, APIToken: store.Token}
}

// standIn is for replies that a real server does not give on demand.
func standIn(t testing.TB, handler http.HandlerFunc) Config {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return Config{URL: server.URL, StoreID: someID}
}

func authorizer(t testing.TB, cfg umaauthz.Config, b umaauthz.Backend) *umaauthz.Authorizer {
	t.Helper()
	cfg.Backend, cfg.FallbackConfigPath = b, os.DevNull
	authz, err := umaauthz.New(cfg)
	must(t, err)
	t.Cleanup(func() { _ = authz.Close(context.Background()) })
	return authz
}

func behindAuthorizer(t testing.TB, cfg Config) *umaauthz.Authorizer {
	return authorizer(t, umaauthztest.NewServer(t).Config(), open(t, cfg))
}

func pair(text string) umaauthz.Pair {
	at := strings.LastIndex(text, "#")
	return umaauthz.Pair{Resource: text[:at], Scope: text[at+1:]}
}

func query(subject, text string) umaauthz.Query {
	return umaauthz.Query{Subject: subject, Resource: pair(text).Resource, Scope: pair(text).Scope}
}

func outcome(answer umaauthz.Answer, err error) string {
	switch {
	case errors.Is(err, umaauthz.ErrOutage):
		return "down: " + err.Error()
	case err != nil:
		return "error: " + err.Error()
	case answer.Allowed:
		return "allow: "
	}
	return "deny: " + answer.Detail
}

// wantOutcome takes "KIND" or "KIND: a part of the text".
func wantOutcome(t *testing.T, got, want string) {
	t.Helper()
	kind, part, _ := strings.Cut(want, ": ")
	if !strings.HasPrefix(got, kind+": ") || !strings.Contains(got, part) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// wantBoth asks singly and in a batch, which must agree.
func wantBoth(t *testing.T, b *Backend, q umaauthz.Query, want string) {
	t.Helper()
	wantOutcome(t, outcome(b.Decide(t.Context(), q)), want)
	results, err := b.DecideAll(t.Context(), q, []umaauthz.Pair{{Resource: q.Resource, Scope: q.Scope}})
	must(t, err)
	wantOutcome(t, outcome(results[0].Answer, results[0].Err), want)
}

func numbered(format string, n int) (all []string) {
	for i := range n {
		all = append(all, fmt.Sprintf(format, i))
	}
	return all
}
