package umaauthz_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

func pairsOf(texts ...string) (pairs []umaauthz.Pair) {
	for _, text := range texts {
		resource, scope, _ := strings.Cut(text, "#")
		pairs = append(pairs, umaauthz.Pair{Resource: resource, Scope: scope})
	}
	return pairs
}

func (s *service) expectAll(token string, pairs []umaauthz.Pair, want ...string) {
	s.t.Helper()
	got := s.CheckAll(context.Background(), umaauthz.Request{Token: token}, pairs)
	if len(got) != len(pairs) {
		s.t.Fatalf("%d decisions for %d pairs", len(got), len(pairs))
	}
	for i, d := range got {
		expect(s.t, d, want[i%len(want)])
	}
}

func TestABatchIsFewRequestsAndAnEventForEachPair(t *testing.T) {
	server := newKeycloak(t)
	s, token := start(t, server.Config()), server.Token(bob)
	pairs := pairsOf("admin_ui#view", "rag#query", "rag#admin", "rag#a,b", "rag#query")
	s.expectAll(token, pairs, denied, "OK keycloak", denied, "DENY_RESOURCE_UNKNOWN local", "OK keycloak")
	// rag is listed without admin, so that is asked again by id.
	if sent, again := server.Requests(), server.Confirmations(); len(sent) != 1 || len(again) != 1 {
		t.Errorf("%d requests and %d confirmations", len(sent), len(again))
	}
	s.expectAll(token, pairs, denied, "OK cache", denied, "DENY_RESOURCE_UNKNOWN local", "OK cache")
	s.expectAll("junk", pairs[:3], "DENY_INVALID_TOKEN keycloak")
	s.expectAll(token, nil)
	if events := s.trail(); len(events) != 13 || events[2].Scope != "admin" || events[2].UserID != "f:b-2" {
		t.Errorf("got %+v", events)
	}
}

func TestUnknownNamesDoNotFailTheirBatch(t *testing.T) {
	server := newKeycloak(t)
	start(t, server.Config()).expectAll(server.Token(alice),
		pairsOf("nope#query", "other#nope", "admin_ui#view", "rag#view", "rag#query", "rag#nope"),
		denied, denied, "OK keycloak", denied, "OK keycloak", denied)
}

func TestALongBatchStaysUnderKeycloaksLimit(t *testing.T) {
	server := newKeycloak(t)
	var texts []string
	for n := range 450 {
		texts = append(texts, fmt.Sprintf("doc:%s%d#view", strings.Repeat("x", 100), n))
		if server.Define(texts[n]); n%2 == 0 {
			server.Grant("bob", texts[n])
		}
	}
	s := start(t, server.Config())
	s.expectAll(server.Token(bob), pairsOf(texts...), "OK keycloak", denied)
	for _, sent := range server.Requests() {
		if size := len(strings.Join(sent.Form["permission"], "")); size > 4000 {
			t.Errorf("a request had %d characters", size)
		}
	}
	s.expectAll(server.Token(bob), pairsOf(strings.Fields(strings.Repeat("rag#query ", 10_001))...), "DENY_RESOURCE_UNKNOWN local")
}

func TestABatchInAnOutage(t *testing.T) {
	server := newKeycloak(t)
	s, token := start(t, guarded(t, server)), server.Token(alice)
	server.Reply(503, "")
	s.expectAll(token, pairsOf(strings.Fields(strings.Repeat("admin_ui#view rag#query ", 300))...), fellBack, unavailable)
	if sent := server.Requests(); len(sent) != 3*3 { // Its probe passes, so each batch is followed by its two pairs.
		t.Errorf("%d requests went to a server whose decisions fail", len(sent))
	}
	server.Hang()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	expect(t, s.CheckAll(ctx, umaauthz.Request{Token: token}, pairsOf("admin_ui#view", "rag#query"))[0], unavailable, "context")
}

type moodyBatcher struct{ *moodyBackend }

func (b moodyBatcher) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) ([]umaauthz.Result, error) {
	return slowBatcher{tokenBackend{b.Decide}}.DecideAll(ctx, q, pairs)
}

func TestALongListSendsOneRequestToAnEngineThatIsDown(t *testing.T) {
	backend := moodyBatcher{&moodyBackend{}}
	backend.mood.Store("refuse")
	startGuarded(t, backend, 0).expectAll(adminToken, numbered(600), fellBack)
	if sent := backend.requests.Load(); sent != 1 {
		t.Errorf("%d requests", sent)
	}
}

func TestABackendThatCannotBatchIsAskedSingly(t *testing.T) {
	s := start(t, umaauthz.Config{Backend: tokenBackend{func(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		return umaauthz.Answer{Allowed: q.Scope == "yes"}, nil
	}}})
	s.expectAll("token", pairsOf("a#yes", "a#no", "b#yes", "b#no"), "OK fake", "DENY_NO_CAPABILITY fake")
	if _, err := s.Permissions(t.Context(), umaauthz.Request{Token: "token"}); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func TestPermissions(t *testing.T) {
	server := newKeycloak(t)
	server.Grant("alice", "rag#kb.query")
	s := start(t, server.Config())
	list := func(req umaauthz.Request, want umaauthz.Listing, wantErr error) {
		t.Helper()
		if got, err := s.Permissions(t.Context(), req); !reflect.DeepEqual(got, want) || !errors.Is(err, wantErr) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	req := umaauthz.Request{Token: server.Token(alice)}
	list(req, umaauthz.Listing{Pairs: pairsOf("admin_ui#view", "rag#query"), Uncheckable: pairsOf("rag#kb.query")}, nil)
	req.APIKey = &umaauthz.APIKey{Scopes: []string{"rag:query"}}
	list(req, umaauthz.Listing{Pairs: pairsOf("rag#query")}, nil)
	list(umaauthz.Request{Token: "junk"}, umaauthz.Listing{}, umaauthz.ErrInvalidToken)
	list(umaauthz.Request{}, umaauthz.Listing{}, umaauthz.ErrInvalidToken)
	server.Revoke("bob", "rag#query")
	list(umaauthz.Request{Token: server.Token(bob)}, umaauthz.Listing{}, nil)
	server.Down()
	list(req, umaauthz.Listing{}, umaauthz.ErrOutage)
}

func TestForgetCoversACheckInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: tokenBackend{func(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
			time.Sleep(time.Second)
			return umaauthz.Answer{Allowed: true}, nil
		}}})
		s.expect("other", "rag#query", "OK fake")
		s.expect("token", "rag#query", "OK fake")
		time.AfterFunc(time.Second/2, func() { s.Forget("token") })
		s.expect("token", "rag#admin", "OK fake")
		s.expect("token", "rag#admin", "OK fake")
		s.expect("token", "rag#query", "OK fake")
		s.expect("other", "rag#query", "OK cache")
	})
}

func TestAPairThatKeycloakFailsIsAskedAloneOnlyOnce(t *testing.T) {
	server := newKeycloak(t)
	s, token := start(t, guarded(t, server)), server.Token(alice)
	server.Reply(500, "")
	s.expectAll(token, pairsOf("admin_ui#view", "rag#query"), fellBack, unavailable)
	if sent := server.Requests(); len(sent) != 3 {
		t.Errorf("%d requests for a batch of two", len(sent))
	}
}

func TestABatchThatRunsOutOfTimeHalfwayIsNoOutage(t *testing.T) {
	cfg := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.PostFormValue("response_mode") == "permissions" {
			w.WriteHeader(http.StatusInternalServerError) // as when one policy throws
			return
		}
		<-r.Context().Done()
	})
	cfg.FallbackConfigPath, cfg.UnsafeTrustTokens, cfg.Timeout = tempFile(t, adminRule), true, time.Second
	start(t, cfg).expectAll(unsigned(`{"realm_access":{"roles":["admin"]}}`), pairsOf("admin_ui#view", "admin_ui#admin"), unavailable)
}

func numbered(count int) (pairs []umaauthz.Pair) {
	for n := range count {
		pairs = append(pairs, umaauthz.Pair{Resource: "admin_ui", Scope: fmt.Sprint("s", n)})
	}
	return pairs
}

// A slowBatcher decides a batch pair by pair.
type slowBatcher struct{ tokenBackend }

func (b slowBatcher) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) (results []umaauthz.Result, err error) {
	for _, pair := range pairs {
		q.Resource, q.Scope = pair.Resource, pair.Scope
		answer, err := b.Decide(ctx, q)
		if err != nil {
			return nil, err
		}
		results = append(results, umaauthz.Result{Answer: answer})
	}
	return results, nil
}

func TestCheckAllGivesUpAfterOneTimeOut(t *testing.T) {
	for _, backend := range []umaauthz.Backend{tokenBackend{hang}, slowBatcher{tokenBackend{hang}}} {
		synctest.Test(t, func(t *testing.T) {
			s, began := startGuarded(t, backend, 0), time.Now()
			s.expectAll(adminToken, numbered(1000), fellBack)
			if waited := time.Since(began); waited != 5*time.Second || len(s.trail()) != 1000 {
				t.Errorf("%T: waited %v, for %d events", backend, waited, len(s.trail()))
			}
		})
	}
}

func TestOneSlowPairDoesNotOpenTheFallbackForThePairsLeft(t *testing.T) {
	oneHangs := tokenBackend{func(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		if q.Scope == "s0" {
			return hang(ctx, q)
		}
		return umaauthz.Answer{}, nil
	}}
	slowThenOther := append(slices.Repeat(numbered(1), 200), pairsOf("admin_ui#view")...)
	for _, tc := range []struct {
		backend umaauthz.Backend
		pairs   []umaauthz.Pair
	}{{oneHangs, numbered(201)}, {oneHangs, slowThenOther}, {slowBatcher{oneHangs}, slowThenOther}} {
		synctest.Test(t, func(t *testing.T) {
			got := startGuarded(t, tc.backend, 0).CheckAll(t.Context(), umaauthz.Request{Token: adminToken}, tc.pairs)
			expect(t, got[0], fellBack)
			expect(t, got[200], unavailable, "not asked")
		})
	}
}

func TestAnOutageHalfwayThroughAListCoversTheRest(t *testing.T) {
	s := startGuarded(t, slowBatcher{tokenBackend{func(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		if q.Scope == "s200" {
			return umaauthz.Answer{}, umaauthz.ErrOutage
		}
		return umaauthz.Answer{}, nil
	}}}, 0)
	got := s.CheckAll(t.Context(), umaauthz.Request{Token: adminToken}, numbered(402))
	expect(t, got[199], "DENY_NO_CAPABILITY fake")
	expect(t, got[401], fellBack)
}

func TestCloseLeavesABatchItsCachedAllows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: tokenBackend{func(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
			if q.Scope == "slow" {
				return hang(ctx, q)
			}
			return allowAll(ctx, q)
		}}})
		s.expect("token", "rag#query", "OK fake")
		time.AfterFunc(time.Second, func() { s.trail() })
		s.expectAll("token", pairsOf("rag#query", "rag#slow"), "OK cache", unavailable)
	})
}

func TestASlowBackendGetsItsTimeForEachPairUntilTheTokenExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startGuarded(t, backendFunc(func(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
			time.Sleep(time.Second)
			return umaauthz.Answer{Allowed: true}, nil
		}), 0)
		token := unsigned(fmt.Sprintf(`{"exp":%d}`, time.Now().Unix()+20))
		got := s.CheckAll(t.Context(), umaauthz.Request{Token: token}, numbered(201))
		expect(t, got[199], "OK fake")
		expect(t, got[200], "DENY_INVALID_TOKEN local", "expired")
	})
}

type countedValue struct{ encoded *int }

func (v countedValue) MarshalJSON() ([]byte, error) {
	*v.encoded++
	return []byte("1"), nil
}

func TestABatchReadsItsCallerAndAttributesOnce(t *testing.T) {
	var encoded int
	values := map[string]any{"n": countedValue{&encoded}}
	s := start(t, umaauthz.Config{Backend: backendFunc(allowAll)})
	expect(t, s.CheckAll(t.Context(), umaauthz.Request{Claims: values, Attributes: values}, numbered(500))[499], "OK fake")
	if encoded != 2 {
		t.Errorf("claims and attributes were encoded %d times", encoded)
	}

	// Decoding this token takes over 1,000 allocations, so doing it for each pair would show.
	server := newKeycloak(t)
	many := make([]string, 1000)
	for i := range many {
		many[i] = fmt.Sprint("group", i)
	}
	cfg := server.Config()
	cfg.NameRules = umaauthz.NameRulesKeycloak
	s, token, pairs := start(t, cfg), server.Token(with(bob, map[string]any{"groups": many})), numbered(200)
	for _, pair := range pairs {
		server.Define(pair.String())
	}
	if n := testing.AllocsPerRun(1, func() { s.expectAll(token, pairs, denied) }); n > 200*200 {
		t.Errorf("%v allocations for 200 pairs", n)
	}
}
