package umaauthz_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

// A scripted engine does what its word says, after its delay.
type scripted struct {
	word   string
	delay  time.Duration
	lists  []umaauthz.Pair
	called *atomic.Int64
}

func (scripted) Describe() umaauthz.BackendInfo { return umaauthz.BackendInfo{Name: "fake"} }

func (s scripted) Decide(ctx context.Context, _ umaauthz.Query) (umaauthz.Answer, error) {
	if s.called != nil {
		s.called.Add(1)
	}
	time.Sleep(s.delay)
	switch s.word {
	case "allow":
		return umaauthz.Answer{Allowed: true}, nil
	case "deny":
		return umaauthz.Answer{Detail: "no"}, nil
	case "invalid":
		return umaauthz.Answer{Token: umaauthz.TokenRejected}, nil
	case "outage":
		return umaauthz.Answer{}, umaauthz.ErrOutage
	case "hang":
		<-ctx.Done()
		return umaauthz.Answer{}, ctx.Err()
	}
	return umaauthz.Answer{}, errors.New("misconfigured")
}

type scriptedBatcher struct{ scripted }

func (s scriptedBatcher) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) (results []umaauthz.Result, err error) {
	answer, err := s.Decide(ctx, q)
	for range pairs {
		results = append(results, umaauthz.Result{Answer: answer})
	}
	return results, err
}

func (s scriptedBatcher) Permissions(ctx context.Context, q umaauthz.Query) ([]umaauthz.Pair, bool, error) {
	_, err := s.Decide(ctx, q)
	return s.lists, false, err
}

func twoEngines(t *testing.T, one, two umaauthz.Backend) umaauthz.Config {
	return umaauthz.Config{
		Engines:           []umaauthz.Engine{{Backend: one, Name: "one"}, {Backend: two, Name: "two"}},
		UnsafeTrustTokens: true, FallbackConfigPath: tempFile(t, adminRule), BootstrapAdminEmails: []string{"root@example.com"},
	}
}

var (
	roleHolder = unsigned(`{"sub":"a","realm_access":{"roles":["admin"]}}`)
	rootUser   = unsigned(`{"sub":"r","email":"root@example.com","email_verified":true}`)
)

func TestTheHeaviestAnswerOfTwoEnginesStands(t *testing.T) {
	order := []struct{ word, want string }{
		{"allow", "OK fake"}, {"outage", fellBack}, {"hang", fellBack}, {"broken", unavailable}, {"deny", "DENY_NO_CAPABILITY fake"}, {"invalid", "DENY_INVALID_TOKEN fake"},
	}
	pairs := []umaauthz.Pair{{Resource: "admin_ui", Scope: "view"}, {Resource: "admin_ui", Scope: "admin"}}
	for i, first := range order {
		for j, second := range order {
			t.Run(first.word+" and "+second.word, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					worst := order[max(i, j)]
					// The first always answers sooner.
					one, two := scripted{word: first.word}, scripted{word: second.word, delay: time.Second}
					for _, cfg := range []umaauthz.Config{twoEngines(t, one, two), twoEngines(t, scriptedBatcher{one}, scriptedBatcher{two})} {
						d := start(t, cfg).expect(roleHolder, "admin_ui#view", worst.want)
						if denier := map[bool]string{true: "one", false: "two"}[i >= j]; worst.word == "deny" && d.Detail != "denied by "+denier+": no" {
							t.Errorf("the detail is %q", d.Detail)
						}
						for _, d := range start(t, cfg).CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, pairs) {
							expect(t, d, worst.want)
						}
						if d := start(t, cfg).Require(t.Context(), rootUser, "rag", "query"); d.Allowed == (worst.word == "invalid") {
							t.Errorf("a bootstrap admin gets %v", d)
						}
					}
				})
			})
		}
	}
}

func TestEnginesAreAskedSideBySideAndCachedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := scripted{word: "allow", delay: time.Second}
		s, began := start(t, twoEngines(t, slow, slow)), time.Now()
		s.expect(roleHolder, "rag#query", "OK fake")
		s.expect(roleHolder, "rag#query", "OK cache", "allowed by one and two")
		status := s.Status()
		want := umaauthz.EngineStatus{BackendStatus: umaauthz.BackendStatus{Name: "two"}, Requests: 1, Seconds: 1}
		if took := time.Since(began); took != time.Second || status.CacheEntries != 1 || len(s.trail()) != 2 || status.Backend.Name != "one+two" || status.Engines[1] != want {
			t.Errorf("it took %s, and the status is %+v", took, status)
		}
	})
}

func TestAnEngineThatHangsCostsABatchOneTimeOutAndHidesNothing(t *testing.T) {
	pairs := make([]umaauthz.Pair, 1000)
	for i := range pairs {
		pairs[i] = umaauthz.Pair{Resource: "admin_ui", Scope: fmt.Sprint("s", i)}
	}
	hang := scripted{word: "hang"}
	for word, want := range map[string]struct{ first, last, admin string }{
		"allow":   {fellBack, unavailable, "OK_BOOTSTRAP_ADMIN local"},
		"deny":    {"DENY_NO_CAPABILITY fake", "DENY_NO_CAPABILITY fake", "OK_BOOTSTRAP_ADMIN local"},
		"invalid": {"DENY_INVALID_TOKEN fake", "DENY_INVALID_TOKEN fake", "DENY_INVALID_TOKEN fake"},
	} {
		synctest.Test(t, func(t *testing.T) {
			other := scripted{word: word}
			for _, cfg := range []umaauthz.Config{twoEngines(t, hang, other), twoEngines(t, scriptedBatcher{hang}, scriptedBatcher{other})} {
				began := time.Now()
				got := start(t, cfg).CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, pairs)
				if took := time.Since(began); took != 5*time.Second {
					t.Errorf("%s: the batch took %s", word, took)
				}
				expect(t, got[0], want.first)
				expect(t, got[999], want.last)
				expect(t, start(t, cfg).CheckAll(t.Context(), umaauthz.Request{Token: rootUser}, pairs)[999], want.admin)
			}
		})
	}
}

type inProcess struct{ scripted }

func (inProcess) Describe() umaauthz.BackendInfo { return umaauthz.BackendInfo{InProcess: true} }

func TestAnEngineInProcessUsesNoneOfAnothersTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, began := start(t, twoEngines(t, scripted{word: "deny", delay: 3 * time.Second}, inProcess{scripted{word: "allow", delay: 3 * time.Second}})), time.Now()
		if s.expect(roleHolder, "admin_ui#view", "DENY_NO_CAPABILITY fake"); time.Since(began) != 3*time.Second {
			t.Errorf("it took %s", time.Since(began))
		}
	})
}

// A oneAtATime is healthy but slow, denies everything, and reports a time-out pair by pair.
type oneAtATime struct {
	scripted
	turn chan struct{}
}

func (o oneAtATime) DecideAll(ctx context.Context, _ umaauthz.Query, pairs []umaauthz.Pair) ([]umaauthz.Result, error) {
	select {
	case o.turn <- struct{}{}:
		time.Sleep(500 * time.Millisecond)
		<-o.turn
		return make([]umaauthz.Result, len(pairs)), nil
	case <-ctx.Done():
		return slices.Repeat([]umaauthz.Result{{Err: umaauthz.ErrOutage}}, len(pairs)), nil
	}
}

func TestALoadOfBatchesOpensNoFallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: oneAtATime{turn: make(chan struct{}, 1)}, UnsafeTrustTokens: true, FallbackConfigPath: tempFile(t, adminRule)})
		var callers sync.WaitGroup
		for i := range 30 {
			callers.Go(func() {
				pairs := []umaauthz.Pair{{Resource: "admin_ui", Scope: fmt.Sprint("s", i)}, {Resource: "rag", Scope: "query"}}
				if d := s.CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, pairs)[0]; d.Allowed {
					t.Error(d)
				}
			})
		}
		callers.Wait()
	})
}

func TestAnEngineIsLimitedToItsResources(t *testing.T) {
	pair := func(resource string) umaauthz.Pair { return umaauthz.Pair{Resource: resource, Scope: "view"} }
	var asked atomic.Int64
	cfg := twoEngines(t,
		scriptedBatcher{scripted{word: "allow", lists: []umaauthz.Pair{pair("rag"), pair("doc:1"), pair("doc:2"), pair("other")}}},
		scriptedBatcher{scripted{word: "deny", called: &asked, lists: []umaauthz.Pair{pair("doc:1"), pair("doc:3"), pair("folder:1")}}})
	cfg.Engines[0].Resources, cfg.Engines[1].Resources = []string{"rag", "doc:*"}, []string{"doc:*", "folder:*"}
	s := start(t, cfg)
	if d := s.expect(roleHolder, "rag#query", "OK fake"); d.Detail != "allowed by one" {
		t.Errorf("the detail is %q", d.Detail)
	}
	s.expect(rootUser, "other#view", "DENY_NO_CAPABILITY local", "no engine covers other")
	s.expect("", "other#view", "DENY_INVALID_TOKEN local")
	if asked.Load() != 0 {
		t.Error("an engine was asked about a resource that is not its own")
	}
	got := s.CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, []umaauthz.Pair{pair("doc:1"), pair("rag"), pair("other"), pair("folder:1")})
	for i, want := range []string{"DENY_NO_CAPABILITY fake", "OK fake", "DENY_NO_CAPABILITY local", "DENY_NO_CAPABILITY fake"} {
		expect(t, got[i], want)
	}
	listing, err := s.Permissions(t.Context(), umaauthz.Request{Token: roleHolder})
	if want := []umaauthz.Pair{pair("doc:1"), pair("folder:1"), pair("rag")}; err != nil || !reflect.DeepEqual(listing.Pairs, want) {
		t.Errorf("got %v, %v", listing, err)
	}
}

func TestAListNeedsEveryEngine(t *testing.T) {
	req, allow := umaauthz.Request{Token: roleHolder}, scriptedBatcher{scripted{word: "allow"}}
	if _, err := start(t, twoEngines(t, allow, allow.scripted)).Permissions(t.Context(), req); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
	if _, err := start(t, twoEngines(t, allow, scriptedBatcher{scripted{word: "outage"}})).Permissions(t.Context(), req); !errors.Is(err, umaauthz.ErrOutage) {
		t.Errorf("got %v", err)
	}
}

func TestKeycloakKeepsItsOwnBreakerBesideAnotherEngine(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.DisableCache, cfg.FallbackConfigPath = true, tempFile(t, adminRule)
	cfg.Engines = []umaauthz.Engine{{Keycloak: true}, {Backend: backendFunc(func(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		return umaauthz.Answer{Allowed: q.Token == "" && q.Scope == "view"}, nil
	})}}
	s, token := start(t, cfg), server.Token(alice)
	s.expect(token, "admin_ui#view", "OK keycloak")
	server.Down()
	eventually(t, func() bool {
		s.expect(token, "admin_ui#view", fellBack)
		return s.Status().Engines[0].BreakerOpen
	})
	s.expect(token, "admin_ui#admin", "DENY_NO_CAPABILITY fake")
	if status := s.Status(); !status.Backend.BreakerOpen || status.Engines[1].Outage || status.Engines[1].Failures > 0 {
		t.Errorf("the status is %+v", status)
	}
}

func TestABadListOfEnginesIsRefused(t *testing.T) {
	for want, variables := range map[string]string{
		"AUTHZ_PROVIDER must be one of":        "AUTHZ_PROVIDER=keycloak,",
		"lists keycloak twice":                 "AUTHZ_PROVIDER=keycloak,Keycloak",
		"entry 1 must be ENGINE=PATTERN":       "RBAC_PROVIDER_RESOURCES=openfga=doc:*",
		"entry 2 must be ENGINE=PATTERN":       "RBAC_PROVIDER_RESOURCES=keycloak=rag,doc:*",
		"pattern 1 must be a resource's name":  "RBAC_PROVIDER_RESOURCES=keycloak=doc*",
		"pattern 1 would match nothing":        "RBAC_PROVIDER_RESOURCES=keycloak=Rag",
		"pattern 2 must be a resource's name":  "RBAC_PROVIDER_RESOURCES=keycloak=rag,keycloak=rag#query",
		"for keycloak: pattern 1 must be a re": "RBAC_PROVIDER_RESOURCES=keycloak=",
	} {
		name, value, _ := strings.Cut(variables, "=")
		env := map[string]string{"KEYCLOAK_URL": "http://keycloak.invalid", "KEYCLOAK_RESOURCE_SERVER_ID": "api", name: value}
		if _, err := umaauthz.ConfigFromLookup(func(name string) string { return env[name] }); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", variables, err, want)
		}
	}
	allow := backendFunc(allowAll)
	for want, cfg := range map[string]umaauthz.Config{
		"either Keycloak or a Backend": {Engines: []umaauthz.Engine{{Backend: allow}, {}}},
		"only one of":                  {Engines: []umaauthz.Engine{{Backend: allow}}, Backend: allow},
	} {
		if _, err := umaauthz.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
