package umaauthz_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

// unsigned makes a token that only a tokenBackend or UnsafeTrustTokens takes.
func unsigned(payload string) string {
	return "eyJhbGciOiJub25lIn0." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + "."
}

func TestBadNamesAndTokensNeverReachKeycloak(t *testing.T) {
	server := newKeycloak(t)
	s, token := start(t, server.Config()), server.Token(alice)
	s.expect(token, "rag#query,admin", "DENY_RESOURCE_UNKNOWN local", "comma")
	s.expect(token, "rag#kb.query", "DENY_RESOURCE_UNKNOWN local", "RBAC_NAME_RULES")
	s.expect("", "#query", "DENY_RESOURCE_UNKNOWN local")
	for _, bad := range []string{"", "Bearer " + token, token + "\n", "tökén", strings.Repeat("a", 64<<10+1)} {
		s.expect(bad, "rag#query", "DENY_INVALID_TOKEN local")
	}
	if sent := server.Requests(); len(sent) != 0 {
		t.Errorf("Keycloak got %d requests", len(sent))
	}
	s.expect(strings.Repeat("a", 64<<10), "rag#query", "DENY_INVALID_TOKEN keycloak")
}

func TestEveryDecisionMakesOneEventWithASureName(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.ServiceName = "chat"
	s, token := start(t, cfg), server.Token(bob)
	s.Check(t.Context(), umaauthz.Request{Token: token, Resource: "rag", Scope: "query", Route: "GET /q", RequestID: "r1"})
	s.expect(token, "rag#query", "OK cache")
	s.expect(token, "admin_ui#view", "DENY_NO_CAPABILITY keycloak", "admin_ui#view")
	s.expect(token, "nope#view", "DENY_NO_CAPABILITY keycloak", "realm lacks")
	s.expect(token, "rag#a,b", "DENY_RESOURCE_UNKNOWN local")
	s.expect(unsigned(`{"sub":"f:a-1"}`), "rag#query", "DENY_INVALID_TOKEN keycloak")
	server.Reply(403, "blocked by a proxy")
	s.expect(unsigned(`{"sub":"f:a-1"}`), "rag#query", "DENY_NO_CAPABILITY keycloak")

	var got []string
	for _, e := range s.trail() {
		got = append(got, strings.TrimSpace(fmt.Sprintln(e.Service, e.UserID, e.UserEmail, e.Resource, e.Scope, e.Allowed, e.Reason, e.PDP, e.Route, e.RequestID)))
	}
	want := []string{
		"chat f:b-2 bob@example.com rag query true OK keycloak GET /q r1",
		"chat f:b-2 bob@example.com rag query true OK cache",
		"chat f:b-2 bob@example.com admin_ui view false DENY_NO_CAPABILITY keycloak",
		"chat f:b-2 bob@example.com nope view false DENY_NO_CAPABILITY keycloak",
		"chat anonymous  rag _invalid false DENY_RESOURCE_UNKNOWN local",
		"chat anonymous  rag query false DENY_INVALID_TOKEN keycloak",
		"chat anonymous  rag query false DENY_NO_CAPABILITY keycloak",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestARejectedTokenIsExplained(t *testing.T) {
	server := newKeycloak(t)
	s := start(t, server.Config())
	const rejected = "DENY_INVALID_TOKEN keycloak"
	s.expect("abc", "rag#query", rejected, "not a JWT")
	s.expect(server.Token(with(bob, map[string]any{"exp": 1700000000})), "rag#query", rejected, "expired at 2023-11-14")
	s.expect(server.Token(with(bob, map[string]any{"typ": "ID"})), "rag#query", rejected, "access token")
	s.expect(server.Token(with(bob, map[string]any{"iss": "https://sso.example.com/realms/caipe\n"})), "rag#query", rejected,
		`https://sso.example.com/realms/caipe\n`, server.Issuer(), "RBAC_KEYCLOAK_HOST")
}

func TestNoDetailHoldsTheToken(t *testing.T) {
	server := newKeycloak(t)
	s := start(t, server.Config())
	for _, token := range []string{server.Token(bob), "an-opaque-secret"} {
		server.Reply(400, `{"error":"invalid_request","error_description":"bad `+token+`"}`)
		for _, d := range []umaauthz.Decision{s.Require(t.Context(), token, "rag", "query"), s.Require(t.Context(), "rag", token, token)} {
			if text := d.Detail + s.logged() + fmt.Sprint(s.Status()); strings.Contains(text, token[:16]) {
				t.Errorf("the token shows in %s", text)
			}
		}
	}
}

func TestNothingPanics(t *testing.T) {
	var none *umaauthz.Authorizer
	expect(t, none.Require(t.Context(), "t", "rag", "query"), "DENY_PDP_UNAVAILABLE local")
	expect(t, new(umaauthz.Authorizer).Require(t.Context(), "t", "rag", "query"), "DENY_PDP_UNAVAILABLE local")

	s := start(t, umaauthz.Config{
		Backend:  tokenBackend{func(context.Context, umaauthz.Query) (umaauthz.Answer, error) { panic("boom") }},
		Observer: observerFunc(func(umaauthz.Observation) { panic("boom") }),
	})
	var noContext context.Context
	if d := expect(t, s.Require(noContext, "t", "rag", "query"), "DENY_PDP_UNAVAILABLE local", "panicked"); d.Outage {
		t.Error("a panic is no outage")
	}
}

type observerFunc func(umaauthz.Observation)

func (f observerFunc) Observe(_ context.Context, o umaauthz.Observation) { f(o) }

func TestTheObserverSeesTheCacheResult(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	var got []string
	cfg.Observer = observerFunc(func(o umaauthz.Observation) {
		got = append(got, fmt.Sprint(o.Scope, " ", o.Decision.Reason, " ", o.Cache, " ", o.BackendTime > 0))
	})
	s, token := start(t, cfg), server.Token(bob)
	for _, scope := range []string{"query", "query", "a,b"} {
		s.Require(t.Context(), token, "rag", scope)
	}
	want := []string{
		fmt.Sprint("query OK ", umaauthz.CacheMiss, " true"),
		fmt.Sprint("query OK ", umaauthz.CacheHit, " false"),
		fmt.Sprint("_invalid DENY_RESOURCE_UNKNOWN ", umaauthz.CacheUnused, " false"),
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCloseEndsChecksUnderWayAndRecordsThem(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.FallbackConfigPath, cfg.UnsafeTrustTokens = tempFile(t, adminRule), true
	s, token := start(t, cfg), server.Token(alice)
	s.expect(token, "rag#query", "OK keycloak")
	server.Hang()
	done := make(chan umaauthz.Decision)
	go func() { done <- s.Require(t.Context(), token, "admin_ui", "view") }()
	eventually(t, func() bool { return len(server.Requests()) == 2 })
	if events := s.trail(); len(events) != 2 {
		t.Errorf("got %d events, want 2", len(events))
	}
	expect(t, <-done, "DENY_PDP_UNAVAILABLE local", "closed")
	s.expect(token, "rag#query", "DENY_PDP_UNAVAILABLE local", "closed")
}

func TestTheProcessWideAuthorizer(t *testing.T) {
	server := newKeycloak(t)
	server.Setenv(t)
	t.Setenv("KEYCLOAK_URL", "")
	expect(t, umaauthz.Require(t.Context(), server.Token(bob), "rag", "query"), "DENY_PDP_UNAVAILABLE local", "KEYCLOAK_URL")
	must(t, umaauthz.Shutdown(t.Context()))

	t.Setenv("KEYCLOAK_URL", server.URL+"/")
	expect(t, umaauthz.Require(t.Context(), server.Token(bob), "rag", "query"), "OK keycloak")
	must(t, umaauthz.Shutdown(t.Context()))
}

func TestARefusalIsRecordedWithItsOwnCauseAndNoRequest(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	var observed []string
	cfg.Observer = observerFunc(func(o umaauthz.Observation) { observed = append(observed, o.Decision.Detail) })
	s, token := start(t, cfg), server.Token(alice)
	s.awaitKeys()
	expect(t, s.Refuse(t.Context(), umaauthz.Request{Token: token, Route: "GET /x"}, "not listed: "+token), "DENY_RESOURCE_UNKNOWN local")
	events := s.trail()
	if len(events) != 1 || events[0].UserID != "f:a-1" || events[0].Resource != "_invalid" || events[0].Route != "GET /x" || events[0].Allowed ||
		!reflect.DeepEqual(observed, []string{"not listed: [redacted]"}) || len(server.Requests()) != 0 {
		t.Errorf("got %+v, %q and %d requests", events, observed, len(server.Requests()))
	}
}
