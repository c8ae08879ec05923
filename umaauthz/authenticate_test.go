package umaauthz_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/umaauthz"
)

func TestAuthenticateNeedsOnlyAValidToken(t *testing.T) {
	server := newKeycloak(t)
	s := follow(t, server.Config(), umaauthz.SyncEvents)
	token, revoked := server.Token(with(bob, map[string]any{"aud": "a", "azp": "agent"})), server.Token(issuedAgo(alice, time.Minute))
	s.tell(revocation(feed.SessionEnded, "s-alice"))
	cases := []struct {
		req  umaauthz.Request
		want string
	}{
		{umaauthz.Request{Token: token, Audience: "a", Resource: "admin_ui", Scope: "view"}, "OK local"},
		{umaauthz.Request{Token: token, Audience: "b"}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{Token: token, APIKey: &umaauthz.APIKey{}}, "DENY_NO_CAPABILITY local"},
		{umaauthz.Request{Token: token, Attributes: map[string]any{"tenant_id": "acme"}}, "DENY_NO_CAPABILITY local"},
		{umaauthz.Request{Token: revoked}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{Token: newKeycloak(t).Token(bob)}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{}, "DENY_INVALID_TOKEN local"},
	}
	for _, tc := range cases {
		d := expect(t, s.Authenticate(t.Context(), tc.req), tc.want)
		who, err := s.Identify(t.Context(), tc.req)
		if invalid := d.Reason == umaauthz.ReasonInvalidToken; errors.Is(err, umaauthz.ErrInvalidToken) != invalid || who.Known == invalid {
			t.Errorf("%v: %+v, %v", d, who, err)
		} else if !invalid && (who.Caller != d.Caller || who.Client != "agent" || !who.Expires.After(time.Now())) {
			t.Errorf("%+v", who)
		}
	}
	if events := s.trail(); len(events) != len(cases) || events[0].Resource+"#"+events[0].Scope != "_token#verify" || len(server.Requests()) > 0 {
		t.Errorf("%+v", events)
	}
	expect(t, s.Authenticate(t.Context(), cases[0].req), "DENY_PDP_UNAVAILABLE local")
}

func TestARequestsAudienceHoldsForACachedAllow(t *testing.T) {
	server := newKeycloak(t)
	s, req := start(t, server.Config()), umaauthz.Request{Token: server.Token(with(bob, map[string]any{"aud": []string{"a", "b"}})), Resource: "rag", Scope: "query", Audience: "b"}
	expect(t, s.Check(t.Context(), req), "OK keycloak")
	req.Audience = "c"
	expect(t, s.Check(t.Context(), req), "DENY_INVALID_TOKEN local", "audience mapper")
	expect(t, s.CheckAll(t.Context(), req, []umaauthz.Pair{{Resource: "rag", Scope: "query"}})[0], "DENY_INVALID_TOKEN local")
	if _, err := s.Permissions(t.Context(), req); !errors.Is(err, umaauthz.ErrInvalidToken) {
		t.Error(err)
	}
}

func TestFilterDecidesInOneBatchAndRecordsNothing(t *testing.T) {
	server := newKeycloak(t)
	s, req := start(t, server.Config()), umaauthz.Request{Token: server.Token(bob)}
	filter := func(rows ...string) (string, error) {
		kept, err := umaauthz.Filter(t.Context(), s.Authorizer, req, rows, func(scope string) umaauthz.Pair { return umaauthz.Pair{Resource: "rag", Scope: scope} })
		return fmt.Sprint(kept), err
	}
	if kept, err := filter("query", "admin", "bad name", "query"); kept != "[query query]" || err != nil || len(server.Requests()) != 1 {
		t.Error(kept, err, server.Requests())
	}
	many := make([]string, 10_001)
	for i := range many {
		many[i] = fmt.Sprint(i)
	}
	if kept, err := filter(many...); kept != "[]" || err == nil {
		t.Error(kept, err)
	}
	server.Down()
	if kept, err := filter("admin", "query"); kept != "[query]" || !errors.Is(err, umaauthz.ErrOutage) {
		t.Error(kept, err)
	}
	if events := s.trail(); len(events) > 0 {
		t.Error(events)
	}
}
