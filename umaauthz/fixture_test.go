package umaauthz_test

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	alice = umaauthztest.User{Name: "alice", Subject: "f:a-1", Email: "alice@example.com", EmailVerified: true, Roles: []string{"admin"}}
	bob   = umaauthztest.User{Name: "bob", Subject: "f:b-2", Email: "bob@example.com", EmailVerified: true, Roles: []string{"chat_user"}}
)

func with(user umaauthztest.User, claims map[string]any) umaauthztest.User {
	user.Claims = claims
	return user
}

const adminRule = `{"version": 1, "pdp_unavailable_fallback": {
	"admin_ui": {"mode": "realm_role", "role": "admin"}, "rag": {"mode": "deny_all"}}}`

// newKeycloak grants alice admin_ui#view and rag#query, and bob rag#query.
func newKeycloak(t testing.TB) *umaauthztest.Server {
	server := umaauthztest.NewServer(t)
	server.Grant("alice", "admin_ui#view", "rag#query")
	server.Grant("bob", "rag#query")
	server.Define("rag#admin")
	return server
}

// A service is an Authorizer with its log and its trail.
type service struct {
	*umaauthz.Authorizer
	t testing.TB

	mu     sync.Mutex
	log    bytes.Buffer
	events []audit.Event
}

type logWriter struct{ *service }

func (w logWriter) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

type eventSink struct{ s *service }

func (e eventSink) Write(_ context.Context, batch []audit.Event) error {
	e.s.mu.Lock()
	defer e.s.mu.Unlock()
	e.s.events = append(e.s.events, batch...)
	return nil
}

func start(t testing.TB, cfg umaauthz.Config) *service {
	t.Helper()
	s := &service{t: t}
	cfg.Logger = slog.New(slog.NewTextHandler(logWriter{s}, nil))
	cfg.AuditSinks = []audit.Sink{eventSink{s}}
	if cfg.FallbackConfigPath == "" {
		cfg.FallbackConfigPath = os.DevNull
	}
	var err error
	if s.Authorizer, err = umaauthz.New(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.trail() })
	return s
}

// trail closes the service and returns its events.
func (s *service) trail() []audit.Event {
	if err := s.Close(context.Background()); err != nil {
		s.t.Error(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.events)
}

func (s *service) logged() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.String()
}

// expect makes a check, which must give "REASON source" and a detail with all the words.
func (s *service) expect(token, pair, want string, words ...string) umaauthz.Decision {
	s.t.Helper()
	resource, scope, _ := strings.Cut(pair, "#")
	return expect(s.t, s.Require(context.Background(), token, resource, scope), want, words...)
}

func expect(t testing.TB, d umaauthz.Decision, want string, words ...string) umaauthz.Decision {
	t.Helper()
	if got := string(d.Reason) + " " + string(d.Source); got != want || d.Allowed != strings.HasPrefix(want, "OK") {
		t.Errorf("got %s, want %s", d, want)
	}
	for _, word := range words {
		if !strings.Contains(d.Detail, word) {
			t.Errorf("the detail lacks %q: %s", word, d.Detail)
		}
	}
	return d
}

func (s *service) awaitKeys() {
	s.t.Helper()
	eventually(s.t, func() bool { return s.Status().Keys.Origin == "keycloak" })
}

func eventually(t testing.TB, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the awaited state never came")
		}
	}
}

func tempFile(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A backendFunc is a remote Backend named "fake".
type backendFunc func(context.Context, umaauthz.Query) (umaauthz.Answer, error)

func (f backendFunc) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	return f(ctx, q)
}

func (backendFunc) Describe() umaauthz.BackendInfo { return umaauthz.BackendInfo{Name: "fake"} }

// A tokenBackend is a backendFunc that verifies tokens itself.
type tokenBackend struct{ backendFunc }

func (tokenBackend) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: "fake", VerifiesTokens: true}
}

func allowAll(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{Allowed: true}, nil
}
