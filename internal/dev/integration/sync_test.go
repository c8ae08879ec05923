package integration_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
)

type allowsAll struct{}

func (allowsAll) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{Allowed: true}, nil
}

func annScene(t *testing.T, layers ...env) *scene {
	s := newScene(t, []signal{{name: "ann"}}, layers...)
	s.name = "ann"
	s.warmUp()
	return s
}

func (s *scene) awaitState(a *umaauthz.Authorizer, state, inProblem string) {
	s.Helper()
	testenv.Eventually(s, "the feed is "+state, func() bool {
		sync := a.Status().Sync
		return sync.State == state && strings.Contains(sync.Problem, inProblem)
	})
}

func TestAFeedThatFailsAndComesBack(t *testing.T) {
	t.Parallel()
	s := annScene(t)
	revoked := s.token
	s.post("logout", "refresh_token", s.refresh)
	s.settle()
	s.logIn()
	expect(t, s.ask(s.local), locally)

	for change, problem := range map[string]string{
		`{"eventsEnabled": false}`:                                "does not store user events",
		`{"eventsEnabled": true, "adminEventsEnabled": false}`:    "does not store admin events",
		`{"eventsEnabled": true, "enabledEventTypes": ["LOGIN"]}`: "add the types LOGOUT",
	} {
		s.admin("PUT /events/config", change)
		s.awaitState(s.local, "off", problem)
		s.logIn()
		expect(t, s.ask(s.local), granted)
		expect(t, s.local.Require(t.Context(), revoked, "doc", "view"), malformed, "session has ended")
		s.admin("PUT /events/config", `{"eventsEnabled": true, "adminEventsEnabled": true, "enabledEventTypes": []}`)
		s.settle()
		expect(t, s.ask(s.local), granted) // Its session may have ended while nothing was stored.
	}

	s.ask(s.events)
	s.admin("PUT ", `{"enabled": false}`)
	testenv.Eventually(t, "the disabled realm is noticed", func() bool { return !s.ask(s.events).Allowed && !s.ask(s.local).Allowed })
	expect(t, s.ask(s.local), unavailable, "realm is disabled")
	s.admin("PUT ", `{"enabled": true}`)
	s.settle()
	s.wantAll(granted)

	for layer, problem := range map[*env]string{
		{"RBAC_SERVICE_CLIENT_SECRET": "secret"}:     "lacks the role view-events",
		{"RBAC_SERVICE_CLIENT_SECRET": "wrong-one!"}: "check RBAC_SERVICE_CLIENT_SECRET",
	} {
		a := service(t, s.realm.Env(), env{"RBAC_SYNC": "events"}, *layer)
		s.awaitState(a, "forbidden", problem)
		expect(t, s.ask(a), granted)
		expect(t, s.ask(a), cached)
	}
	a := service(t, s.realm.Env(), env{"RBAC_SYNC": "local", "RBAC_SERVICE_CLIENT_ID": "sync-events", "RBAC_SERVICE_CLIENT_SECRET": "secret"})
	testenv.Eventually(t, "the missing roles are named", func() bool {
		return strings.Contains(a.Status().Sync.Local.Problem, "view-realm, view-users, view-clients")
	})
	expect(t, s.ask(a), granted)
}

func TestAProcessThatStartsLaterKnowsOfARemovedRole(t *testing.T) {
	t.Parallel()
	s := annScene(t)
	s.admin("DELETE /users/USER/role-mappings/realm", s.role("reader"))
	expect(t, s.ask(service(t, s.realm.Env())), granted) // as Keycloak has it
	late := service(t, s.realm.Env(), env{"RBAC_SYNC": "events", "RBAC_SERVICE_CLIENT_ID": "sync-events", "RBAC_SERVICE_CLIENT_SECRET": "secret"})
	s.awaitState(late, "live", "")
	expect(t, s.ask(late), malformed, "refresh the token")

	// A role that comes back is in new tokens, once the two seconds are over.
	s.admin("POST /users/USER/role-mappings/realm", s.role("reader"))
	time.Sleep(3 * time.Second)
	s.settle()
	s.refreshWorks()

	s.realm.RotateKeys(t)
	s.realm.RetireOldKeys(t)
	s.settle()
	expect(t, s.ask(s.events), rejected)
	expect(t, s.ask(s.local), rejected)
	testenv.Eventually(t, "another engine drops the key", func() bool { return !s.ask(s.other).Allowed })
}

// These changes leave no event, or none in time.
func TestSilentChangesLastOnlyForTheTTL(t *testing.T) {
	t.Parallel()
	const ttl = 4 * time.Second
	s := annScene(t, env{"RBAC_CACHE_TTL_SECONDS": "4"})
	album := s.id("AUTHZ/resource?name=album")
	see := func(a *umaauthz.Authorizer) umaauthz.Decision { return a.Require(t.Context(), s.token, "album", "see") }
	expect(t, see(s.local), noCapability)
	s.realm.Share(t, "ann", album, "see")
	expect(t, see(s.local), granted)
	var tickets []struct{ ID string }
	must(t, json.Unmarshal(s.protect("GET /permission/ticket", nil), &tickets))
	s.protect("DELETE /permission/ticket/"+tickets[0].ID, nil)
	time.Sleep(ttl)
	expect(t, see(s.local), noCapability)

	var policy struct{ ID string }
	must(t, json.Unmarshal(s.protect("POST /uma-policy/"+album, `{"name": "share", "scopes": ["see"], "roles": ["reader"]}`), &policy))
	expect(t, see(s.events), granted)
	s.protect("DELETE /uma-policy/"+policy.ID, nil) // This one leaves an event.
	s.settle()
	expect(t, see(s.events), noCapability)

	s.admin("PUT ", `{"ssoSessionIdleTimeout": 2}`)
	s.settle()
	s.warmUp()
	time.Sleep(2*time.Second + ttl)
	for _, a := range []*umaauthz.Authorizer{s.events, s.local} {
		testenv.Eventually(t, "the idle session is refused", func() bool { // Keycloak has been seen to answer 500 at first.
			d := s.ask(a)
			if d.Allowed {
				t.Fatal(d)
			}
			return d.Reason == umaauthz.ReasonInvalidToken
		})
	}
}
