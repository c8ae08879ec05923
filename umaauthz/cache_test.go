package umaauthz_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestCacheKey(t *testing.T) {
	const want = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad:rag#query"
	if got := umaauthz.CacheKey("abc", "rag", "query"); got != want {
		t.Errorf("got %s", got)
	}
}

func TestOnlyTheSameAllowIsAHit(t *testing.T) {
	server := newKeycloak(t)
	s, token := start(t, server.Config()), server.Token(alice)
	s.expect(token, "rag#query", "OK keycloak")
	if d := s.expect(token, "rag#query", "OK cache"); d.Caller.Subject != "f:a-1" {
		t.Errorf("the hit lost its caller: %+v", d.Caller)
	}
	s.expect(token, "admin_ui#view", "OK keycloak")
	s.expect(server.Token(bob), "rag#query", "OK keycloak")
	s.expect(token, "rag#admin", "DENY_NO_CAPABILITY keycloak")
	server.Grant("alice", "rag#admin")
	s.expect(token, "rag#admin", "OK keycloak")

	cfg := server.Config()
	cfg.DisableCache = true
	uncached := start(t, cfg)
	uncached.expect(token, "rag#query", "OK keycloak")
	uncached.expect(token, "rag#query", "OK keycloak")
}

func TestAnAllowLivesForTheTTLAndNeverPastExp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: tokenBackend{allowAll}})
		short := unsigned(fmt.Sprintf(`{"exp":%d}`, time.Now().Unix()+10))
		unreadable := unsigned(`{"exp":"soon"}`)
		for _, token := range []string{"opaque", short, unreadable, unreadable} {
			s.expect(token, "rag#query", "OK fake")
		}
		time.Sleep(10*time.Second - time.Millisecond)
		s.expect(short, "rag#query", "OK cache")
		time.Sleep(time.Millisecond)
		s.expect(short, "rag#query", "OK fake")
		time.Sleep(40 * time.Second)
		s.expect("opaque", "rag#query", "OK cache")
		time.Sleep(10 * time.Second)
		s.expect("opaque", "rag#query", "OK fake")
	})
}

func TestIdenticalChecksShareOneRequestThatNoCallerOwns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type traceKey struct{}
		var requests atomic.Int32
		s := start(t, umaauthz.Config{Backend: tokenBackend{func(ctx context.Context, _ umaauthz.Query) (umaauthz.Answer, error) {
			requests.Add(1)
			time.Sleep(time.Second)
			return umaauthz.Answer{Allowed: ctx.Value(traceKey{}) == "first"}, ctx.Err()
		}}})
		impatient, cancel := context.WithTimeout(context.WithValue(t.Context(), traceKey{}, "first"), time.Millisecond)
		defer cancel()
		if d := expect(t, s.Require(impatient, "token", "rag", "query"), "DENY_PDP_UNAVAILABLE local", "context"); d.Outage {
			t.Error("giving up is no outage")
		}
		var callers sync.WaitGroup
		for range 1000 {
			callers.Go(func() { s.expect("token", "rag#query", "OK fake") })
		}
		callers.Wait()
		if requests.Load() != 1 || len(s.trail()) != 1001 {
			t.Errorf("%d requests and %d events", requests.Load(), len(s.trail()))
		}
	})
}

func TestAHitAllocatesNothing(t *testing.T) {
	server := newKeycloak(t)
	authorizer, err := umaauthz.New(server.Config())
	must(t, err)
	defer func() { must(t, authorizer.Close(t.Context())) }()
	token, ctx := server.Token(bob), t.Context()
	expect(t, authorizer.Require(ctx, token, "rag", "query"), "OK keycloak")
	if n := testing.AllocsPerRun(1000, func() { authorizer.Require(ctx, token, "rag", "query") }); n != 0 {
		t.Errorf("a hit allocates %v times", n)
	}
}
