package umaauthz_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// These tests speak for the feed themselves. Package integration has a real Keycloak do so.

type silentSource struct{}

func (silentSource) Run(ctx context.Context, _ func(feed.Update)) { <-ctx.Done() }

// listedRules has rules such as "rag#query=yes rag#admin=no", and is not certain of any other pair.
type listedRules string

func (listedRules) Read(context.Context, keycloak.Options, func(context.Context) (string, error), string) ([]byte, error) {
	return nil, nil
}
func (listedRules) Compile(rules []byte) (feed.Rulebook, error) { return listedRules(rules), nil }
func (listedRules) Holder(claims.Set) feed.Holder               { return nil }
func (r listedRules) Decide(_ feed.Holder, pair names.Pair) (allowed, certain bool) {
	return strings.Contains(string(r), pair.String()+"=yes"), strings.Contains(string(r), pair.String()+"=")
}

// link stands in for the packages that a program may import. No test that calls it may be parallel.
func link(t *testing.T, local bool) {
	stream, evaluator := feed.OpenStream, feed.Local
	t.Cleanup(func() { feed.OpenStream, feed.Local = stream, evaluator })
	if feed.OpenStream, feed.Local = nil, nil; local {
		feed.OpenStream = func(feed.StreamOptions) (feed.Source, error) { return silentSource{}, nil }
		feed.Local = listedRules("")
	}
}

func follow(t *testing.T, cfg umaauthz.Config, mode umaauthz.SyncMode) *service {
	link(t, true)
	cfg.Sync, cfg.SyncURL = mode, "valkey://unused"
	s := start(t, cfg)
	s.tell()
	if mode == umaauthz.SyncLocal {
		eventually(t, func() bool { s.copyRules(time.Now()); return s.Status().Sync.Local.On })
	}
	return s
}

func (s *service) tell(changes ...feed.Change) {
	now := time.Now()
	s.Apply(feed.Update{Changes: changes, Sent: now, From: now.Add(-time.Hour), Through: now})
}

func (s *service) copyRules(read time.Time) {
	s.Apply(feed.Update{Rules: &feed.Rules{Read: read, Data: []byte("rag#query=yes rag#admin=no admin_ui#view=yes")}})
	s.tell()
}

func revocation(kind feed.Kind, who string) feed.Change {
	return feed.Revocation(kind, who, "", time.Now().UnixMilli())
}

func issuedAgo(user umaauthztest.User, age time.Duration) umaauthztest.User {
	return with(user, map[string]any{"iat": time.Now().Add(-age).Unix(), "sid": "s-" + user.Name})
}

func TestSyncSettings(t *testing.T) {
	link(t, false)
	for variables, want := range map[string]string{
		"RBAC_SYNC=on":     "must be off, events or local",
		"RBAC_SYNC=events": "RBAC_SERVICE_CLIENT_SECRET is not set",
		"RBAC_SYNC=local RBAC_SERVICE_CLIENT_SECRET=x":                                       `import _ "github.com/umaauthz/rbac/umaauthz/local"`,
		"RBAC_SYNC=events RBAC_SYNC_URL=valkey://x":                                          `import _ "github.com/umaauthz/rbac/umaauthz/valkey"`,
		"RBAC_SYNC=events RBAC_SERVICE_CLIENT_SECRET_FILE=/no/such/file":                     "RBAC_SERVICE_CLIENT_SECRET_FILE: ",
		"RBAC_SYNC=events RBAC_SERVICE_CLIENT_SECRET_FILE=" + tempFile(t, "a\nb"):            "alone, on one line",
		"RBAC_SYNC=events RBAC_SERVICE_CLIENT_SECRET=x RBAC_SERVICE_CLIENT_SECRET_FILE=y":    "keep one",
		"RBAC_SYNC_SESSION_SECONDS=0":                                                        "must be above 0",
		"RBAC_SYNC=Events RBAC_SERVICE_CLIENT_SECRET_FILE=" + tempFile(t, "\ufeffx\r\n\r\n"): "<nil>",
	} {
		env := map[string]string{"KEYCLOAK_URL": "http://127.0.0.1:1", "KEYCLOAK_RESOURCE_SERVER_ID": "api"}
		for _, pair := range strings.Fields(variables) {
			name, value, _ := strings.Cut(pair, "=")
			env[name] = value
		}
		if _, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] }); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v, want %s", variables, err, want)
		}
	}
}

func TestWhatIsRevokedGainsNothingInAnOutage(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.FallbackConfigPath, cfg.BootstrapAdminEmails = tempFile(t, adminRule), []string{bob.Email}
	s := follow(t, cfg, umaauthz.SyncEvents)
	s.KeepSigningKeys()
	s.awaitKeys()
	admin, bootstrap := server.Token(issuedAgo(alice, time.Minute)), server.Token(issuedAgo(bob, -time.Second))
	server.Down()
	s.expect(admin, "admin_ui#view", "OK_ROLE_FALLBACK local")
	s.expect(bootstrap, "admin_ui#view", "OK_BOOTSTRAP_ADMIN local")

	// Bob's token may be from just after the logout, and only Keycloak could tell.
	s.tell(revocation(feed.SessionEnded, "s-alice"), revocation(feed.LoggedOut, bob.Subject))
	s.Apply(feed.Update{Fault: &feed.Fault{State: feed.Down}})
	for _, token := range []string{admin, bootstrap} {
		if s.expect(token, "admin_ui#view", "DENY_INVALID_TOKEN local").MayFailOpen() {
			t.Error("a fail-open route would serve it")
		}
		if _, err := s.Permissions(t.Context(), umaauthz.Request{Token: token}); err == nil {
			t.Error("its permissions are listed")
		}
	}
	server.Up()
	eventually(t, func() bool {
		return s.Require(t.Context(), bootstrap, "rag", "query").Source == umaauthz.SourceKeycloak
	})
}

func TestAnAnswerThatAnEventOvertookIsNotStored(t *testing.T) {
	for _, tc := range []struct {
		change      feed.Change
		first, next string
	}{
		{feed.Change{Kind: feed.UserInDoubt, Who: alice.Subject, At: time.Now().UnixMilli()}, "OK keycloak", "OK keycloak"},
		{feed.Change{Kind: "of a later version", Who: "x", At: time.Now().UnixMilli()}, "OK keycloak", "OK keycloak"},
		{feed.Change{Kind: feed.UserInDoubt, Who: bob.Subject, At: time.Now().UnixMilli()}, "OK keycloak", "OK cache"},
		{feed.Revocation(feed.RoleLost, "", "admin", time.Now().UnixMilli()), "DENY_INVALID_TOKEN local", "DENY_INVALID_TOKEN local"},
	} {
		server := newKeycloak(t)
		s, token := follow(t, server.Config(), umaauthz.SyncEvents), server.Token(issuedAgo(alice, time.Minute))
		server.Hang()
		var check sync.WaitGroup
		check.Go(func() { s.expect(token, "rag#query", tc.first) })
		eventually(t, func() bool { return len(server.Requests()) > 0 })
		s.tell(tc.change)
		server.Up()
		check.Wait()
		s.expect(token, "rag#query", tc.next)
	}
}

func TestALocalDecisionNeedsAWordOnTheSession(t *testing.T) {
	server := newKeycloak(t)
	s := follow(t, server.Config(), umaauthz.SyncLocal)
	s.expect(server.Token(alice), "rag#query", "OK local")
	s.expect(server.Token(alice), "rag#admin", "DENY_NO_CAPABILITY local", "no policy grants rag#admin")
	s.expect(server.Token(alice), "rag#other", "DENY_NO_CAPABILITY keycloak")
	s.expect(server.Token(alice)+"x", "rag#query", "DENY_INVALID_TOKEN keycloak")
	for name, user := range map[string]umaauthztest.User{
		"older than the TTL": issuedAgo(alice, 2*time.Minute),
		"from the future":    issuedAgo(alice, -time.Minute),
		"without sub":        with(alice, map[string]any{"sub": nil}),
		"pairwise":           with(alice, map[string]any{"sub": "3e3f5c5d-a295-3041-9aef-b23dc87e46cd"}),
		"exchanged":          with(alice, map[string]any{"jti": "ntrtte:1"}),
	} {
		t.Log(name)
		token := server.Token(user)
		s.expect(token, "rag#admin", "DENY_NO_CAPABILITY keycloak")
		s.expect(token, "rag#query", "OK local")
	}

	token, lightweight := server.Token(alice), server.Token(with(bob, map[string]any{"sub": nil}))
	s.expect(lightweight, "rag#admin", "DENY_NO_CAPABILITY keycloak")
	s.tell(feed.Change{Kind: feed.UserInDoubt, Who: alice.Subject, At: time.Now().UnixMilli()})
	s.expect(lightweight, "rag#admin", "DENY_NO_CAPABILITY keycloak")
	server.Logout(token)
	s.expect(token, "rag#query", "DENY_INVALID_TOKEN keycloak")
	s.expect(token, "rag#query", "DENY_INVALID_TOKEN keycloak")
}

// In the path "users/f:ldap:team/bob" of an admin event, the id seems to end at its slash.
func TestAnEventReachesAUserWhoseIDHasASlash(t *testing.T) {
	server := newKeycloak(t)
	s, token := follow(t, server.Config(), umaauthz.SyncEvents), server.Token(with(alice, map[string]any{"sub": "f:ldap:team/bob"}))
	s.expect(token, "rag#query", "OK keycloak")
	s.expect(token, "rag#query", "OK cache")
	s.tell(feed.Change{Kind: feed.UserInDoubt, Who: "f:ldap:team", At: time.Now().UnixMilli()})
	s.expect(token, "rag#query", "OK keycloak")
}

func TestALongSessionTimeHoldsOnlyWhileTheFeedIsWhole(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.SyncSessionTime, cfg.Sync, cfg.SyncURL = 2*time.Hour, umaauthz.SyncLocal, "valkey://unused"
	s := follow(t, cfg, umaauthz.SyncLocal)
	s.expect(server.Token(issuedAgo(alice, 50*time.Minute)), "rag#query", "OK local")
	s.expect(server.Token(issuedAgo(alice, 70*time.Minute)), "rag#query", "OK keycloak") // before what was read back

	s = start(t, cfg)
	s.Apply(feed.Update{From: time.Now().Add(-time.Hour), Through: time.Now().Add(-10 * time.Second)})
	eventually(t, func() bool { s.copyRules(time.Now()); return s.Status().Sync.Local.On })
	s.expect(server.Token(issuedAgo(alice, 50*time.Minute)), "rag#query", "OK keycloak")
}

func TestALocalDecisionNeedsAFreshCopyAndALiveFeed(t *testing.T) {
	server := newKeycloak(t)
	s := follow(t, server.Config(), umaauthz.SyncLocal)
	source := func(pair, want string) {
		t.Helper()
		s.expect(server.Token(alice), pair, "OK "+want)
	}
	before := time.Now()
	s.tell(feed.Change{Kind: feed.ResourceChanged, Who: "rag", At: before.UnixMilli()})
	source("rag#query", "keycloak")
	source("admin_ui#view", "local")
	s.tell(feed.Change{Kind: feed.RulesChanged, At: before.UnixMilli()})
	s.copyRules(before) // It was being read when the change came.
	source("admin_ui#view", "keycloak")
	s.copyRules(time.Now())
	source("rag#query", "local")

	s.Apply(feed.Update{Fault: &feed.Fault{State: feed.Forbidden, Detail: "no role"}})
	source("rag#query", "keycloak")
	eventually(t, func() bool { return strings.Contains(s.logged(), `state=forbidden problem="no role"`) })
	s.tell()
	source("rag#query", "local")
	eventually(t, func() bool { return s.Status().Sync.State == "behind" })
	source("rag#query", "keycloak")
	if n := strings.Count(s.logged(), "level=WARN"); n != 1 {
		t.Errorf("%d warnings:\n%s", n, s.logged())
	}

	cfg := server.Config()
	cfg.CacheTTL = 300 * time.Millisecond
	s = follow(t, cfg, umaauthz.SyncLocal)
	eventually(t, func() bool {
		s.tell()
		return strings.Contains(s.Status().Sync.Local.Problem, "older than the cache's TTL")
	})
}

func TestBatchesTheTrailAndTheShadowSeeLocalDecisions(t *testing.T) {
	server := newKeycloak(t)
	server.Grant("alice", "doc#view")
	cfg := server.Config()
	cfg.Shadow = backendFunc(allowAll)
	s := follow(t, cfg, umaauthz.SyncLocal)
	pairs := []umaauthz.Pair{{Resource: "rag", Scope: "query"}, {Resource: "doc", Scope: "view"}, {Resource: "rag", Scope: "admin"}}
	for i, d := range s.CheckAll(t.Context(), umaauthz.Request{Token: server.Token(alice)}, pairs) {
		expect(t, d, []string{"OK local", "OK keycloak", "DENY_NO_CAPABILITY local"}[i])
	}
	if events := s.trail(); len(events) != 3 || events[0].PDP != "local" || events[2].UserID != alice.Subject {
		t.Errorf("%+v", events)
	}
	if shadow := s.Status().Shadow; shadow.Agreed != 2 || shadow.Disagreed != 1 {
		t.Errorf("%+v", shadow)
	}
}

func TestASampleThatDiffersTurnsLocalDecisionsOff(t *testing.T) {
	server := newKeycloak(t)
	s := follow(t, server.Config(), umaauthz.SyncLocal)
	s.SampleAll()
	token := server.Token(bob)
	s.expect(token, "admin_ui#view", "OK local") // The copy is wrong.
	eventually(t, func() bool { s.tell(); return s.Status().Sync.Local.Differences == 1 })
	s.expect(token, "admin_ui#view", "DENY_NO_CAPABILITY keycloak")
	eventually(t, func() bool { return strings.Contains(s.logged(), "differs from Keycloak's") })

	// A session that ended in silence ends for us too, and is no fault of the copy.
	s.copyRules(time.Now())
	server.Logout(token)
	s.expect(token, "rag#query", "OK local")
	eventually(t, func() bool { s.tell(); return !s.Require(t.Context(), token, "rag", "query").Allowed })
	if local := s.Status().Sync.Local; !local.On || local.Differences != 1 {
		t.Errorf("%+v", local)
	}
}
