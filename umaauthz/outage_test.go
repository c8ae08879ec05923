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

// A moodyBackend hangs, refuses connections or allows. The token "junk" always draws a 500.
type moodyBackend struct {
	tokenBackend
	mood             atomic.Value
	requests, probes atomic.Int32
}

func (b *moodyBackend) respond(ctx context.Context) error {
	switch b.mood.Load() {
	case "hang":
		<-ctx.Done()
		return ctx.Err()
	case "refuse":
		return umaauthz.ErrOutage
	case "slow":
		time.Sleep(3 * time.Second)
	}
	return nil
}

func (b *moodyBackend) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	b.requests.Add(1)
	if q.Token == "junk" {
		return umaauthz.Answer{}, umaauthz.ErrOutage
	}
	return umaauthz.Answer{Allowed: true}, b.respond(ctx)
}

func (b *moodyBackend) Probe(ctx context.Context) error {
	b.probes.Add(1)
	return b.respond(ctx)
}

var adminToken = unsigned(`{"realm_access":{"roles":["admin"]}}`)

func startGuarded(t *testing.T, backend umaauthz.Backend, maxInFlight int) *service {
	return start(t, umaauthz.Config{
		Backend: backend, DisableCache: true, MaxInFlight: maxInFlight, FallbackConfigPath: tempFile(t, adminRule), UnsafeTrustTokens: true,
	})
}

// These tests run on synctest's fake clock, so their times are exact.
func TestAHungBackendStopsCostingTimeAndIsNoticedWhenBack(t *testing.T) {
	for outage := 10 * time.Second; outage < 12*time.Second; outage += 250 * time.Millisecond {
		synctest.Test(t, func(t *testing.T) {
			backend := &moodyBackend{}
			s := startGuarded(t, backend, 0)
			backend.mood.Store("hang")
			s.expect(adminToken, "admin_ui#view", fellBack)
			time.Sleep(outage)
			began := time.Now()
			s.expect(adminToken, "admin_ui#view", fellBack, "probe")
			if time.Since(began) != 0 || backend.requests.Load() != 1 || !s.Status().Backend.BreakerOpen {
				t.Errorf("waited %v, with %d requests", time.Since(began), backend.requests.Load())
			}
			backend.mood.Store("up")
			time.Sleep(time.Second)
			s.expect(adminToken, "admin_ui#view", "OK fake")
		})
	}
}

func TestNoCallerCanOpenTheBreaker(t *testing.T) {
	for _, mood := range []string{"up", "slow"} {
		synctest.Test(t, func(t *testing.T) {
			backend := &moodyBackend{}
			backend.mood.Store(mood)
			s := startGuarded(t, backend, 0)
			for range 1000 {
				s.expect("junk", "admin_ui#view", unavailable)
				if time.Sleep(10 * time.Millisecond); s.Status().Backend.BreakerOpen {
					t.Fatal("the breaker opened")
				}
			}
			s.expect(adminToken, "admin_ui#view", "OK fake")
			if probes := backend.probes.Load(); probes == 0 || probes > 15 {
				t.Errorf("%d probes in ten seconds", probes)
			}
			time.Sleep(time.Minute) // The slow probe ignores its context.
		})
	}
}

func TestABackendThatFailsAtOnceIsBackWithTheNextCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		backend := &moodyBackend{}
		s := startGuarded(t, backend, 0)
		backend.mood.Store("refuse")
		s.expect(adminToken, "admin_ui#view", fellBack)
		synctest.Wait()
		opened := s.Status().Backend.BreakerOpen
		backend.mood.Store("up")
		s.expect(adminToken, "admin_ui#view", "OK fake")
		if !opened || s.Status().Backend.BreakerOpen {
			t.Errorf("opened is %v, and now %+v", opened, s.Status().Backend)
		}
	})
}

func TestRunningIntoTheCapIsNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startGuarded(t, tokenBackend{func(ctx context.Context, _ umaauthz.Query) (umaauthz.Answer, error) {
			select {
			case <-time.After(2 * time.Second):
				return umaauthz.Answer{Allowed: true}, nil
			case <-ctx.Done():
				return umaauthz.Answer{}, ctx.Err()
			}
		}}, 3)
		var callers sync.WaitGroup
		var allowed atomic.Int32
		for n := range 20 {
			callers.Go(func() {
				if d := s.Require(t.Context(), fmt.Sprint(adminToken, n), "admin_ui", "view"); d.Reason == umaauthz.ReasonOK {
					allowed.Add(1)
				} else {
					expect(t, d, unavailable, "RBAC_MAX_IN_FLIGHT")
				}
			})
		}
		if callers.Wait(); allowed.Load() != 6 {
			t.Errorf("%d were allowed, want two rounds of three", allowed.Load())
		}
	})
}

func TestAllowsStoredTogetherExpireApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: tokenBackend{allowAll}})
		hits := func(from, to int) (count int) {
			for n := from; n < to; n++ {
				if s.Require(t.Context(), fmt.Sprint("token", n), "rag", "query").Source == umaauthz.SourceCache {
					count++
				}
			}
			return count
		}
		hits(0, 600)
		time.Sleep(54*time.Second - 1)
		early := hits(0, 200)
		time.Sleep(3*time.Second + 1)
		midway := hits(200, 400)
		time.Sleep(3 * time.Second)
		if late := hits(400, 600); early != 200 || midway < 40 || midway > 160 || late != 0 {
			t.Errorf("of 200, %d lived at 54 s, %d at 57 s and %d at 60 s", early, midway, late)
		}
	})
}

func TestAFloodOfUnknownKeyIDsFetchesFewKeys(t *testing.T) {
	server, forger := newKeycloak(t), newKeycloak(t)
	s := start(t, guarded(t, server))
	s.awaitKeys()
	server.Reply(500, "")
	forged, began := forger.Token(with(alice, map[string]any{"iss": server.Issuer()})), time.Now()
	for range 200 {
		s.expect(forged, "admin_ui#view", unavailable)
	}
	if fetches, ration := server.KeyFetches(), 3+int(time.Since(began)/(5*time.Second)); fetches < 2 || fetches > ration {
		t.Errorf("%d key fetches", fetches)
	}
}

func TestATokenThatExpiresDuringTheWaitGainsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startGuarded(t, tokenBackend{hang}, 0)
		s.KeepSigningKeys()
		token := unsigned(fmt.Sprintf(`{"realm_access":{"roles":["admin"]},"exp":%d}`, time.Now().Unix()+7))
		s.expect(token, "admin_ui#view", fellBack)
		if d := s.expect(token, "admin_ui#view", unavailable, "expired"); d.MayFailOpen() {
			t.Error("it may fail open")
		}
	})
}

// deafToProbes answers checks, and lets its probes hang.
type deafToProbes struct{ *moodyBackend }

func (deafToProbes) Probe(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestAnswersOutweighAFailedProbe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startGuarded(t, deafToProbes{&moodyBackend{}}, 0)
		for range 20 {
			s.expect("junk", "admin_ui#view", unavailable)
			time.Sleep(700 * time.Millisecond)
			s.expect(adminToken, "admin_ui#view", "OK fake")
		}
	})
}
