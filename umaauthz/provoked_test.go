package umaauthz_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

// A fussyEngine denies everything. It hangs on a scope that starts with "slow" and on the attribute
// "slow", and drops the connection on the scope or the attribute "huge".
type fussyEngine struct {
	hangs  bool // on everything, probes included
	probes *atomic.Int32
}

func (e fussyEngine) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	switch {
	case e.hangs, strings.HasPrefix(q.Scope, "slow"), q.Attributes["slow"] != nil:
		return hang(ctx, q)
	case q.Scope == "huge", q.Attributes["huge"] != nil:
		return umaauthz.Answer{}, umaauthz.ErrOutage
	}
	return umaauthz.Answer{}, nil
}

func (e fussyEngine) Probe(ctx context.Context) error {
	e.probes.Add(1)
	_, err := e.Decide(ctx, umaauthz.Query{})
	return err
}

// A fussyBatcher fails a batch as a whole, or else pair by pair.
type fussyBatcher struct {
	fussyEngine
	whole bool
}

func (b fussyBatcher) DecideAll(ctx context.Context, q umaauthz.Query, pairs []umaauthz.Pair) ([]umaauthz.Result, error) {
	results, err := slowBatcher{tokenBackend{b.Decide}}.DecideAll(ctx, q, pairs)
	if err != nil && !b.whole {
		return slices.Repeat([]umaauthz.Result{{Err: umaauthz.ErrOutage}}, len(pairs)), nil
	}
	return results, err
}

// eachFussy runs the test with each way in which an engine can be asked, alone and beside another.
func eachFussy(t *testing.T, hangs bool, test func(t *testing.T, s *service, probes *atomic.Int32)) {
	for _, way := range []string{"singly", "whole", "by pair"} {
		for _, company := range []string{"alone", "beside another"} {
			t.Run(way+", "+company, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					engine := fussyEngine{hangs, new(atomic.Int32)}
					var backend umaauthz.Backend = engine
					if way != "singly" {
						backend = fussyBatcher{engine, way == "whole"}
					}
					cfg := twoEngines(t, backend, scriptedBatcher{scripted{word: "allow"}})
					if company == "alone" {
						cfg.Engines = cfg.Engines[:1]
					}
					test(t, start(t, cfg), engine.probes)
				})
			})
		}
	}
}

func TestSlowPairsDoNotOpenTheFallbackForTheirList(t *testing.T) {
	for _, slow := range []int{1, 8} {
		pairs := numbered(300)
		for i := range slow {
			pairs[i].Scope = "slow" + pairs[i].Scope
		}
		eachFussy(t, false, func(t *testing.T, s *service, _ *atomic.Int32) {
			got := s.CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, pairs)
			expect(t, got[0], unavailable, "one slow pair")
			if i := slices.IndexFunc(got, func(d umaauthz.Decision) bool { return d.Allowed || d.Outage }); i >= 0 {
				t.Errorf("%s: %v", pairs[i], got[i])
			}
		})
	}
}

func TestAPairThatBreaksItsBatchIsAnOutageOnlyForItself(t *testing.T) {
	eachFussy(t, false, func(t *testing.T, s *service, _ *atomic.Int32) {
		got := s.CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, append(pairsOf("admin_ui#huge"), numbered(300)...))
		expect(t, got[0], fellBack)
		for _, d := range got[1:] {
			expect(t, d, "DENY_NO_CAPABILITY custom")
		}
	})
}

func TestABrokenPairAndASlowOneDoNotOpenTheFallbackForLaterBatches(t *testing.T) {
	eachFussy(t, false, func(t *testing.T, s *service, _ *atomic.Int32) {
		got := s.CheckAll(t.Context(), umaauthz.Request{Token: roleHolder}, append(pairsOf("doc#huge", "doc#slow"), numbered(300)...))
		if i := slices.IndexFunc(got, func(d umaauthz.Decision) bool { return d.Allowed }); i >= 0 {
			t.Errorf("pair %d: %v", i, got[i])
		}
	})
}

// A probedFunc is up by its probe, unless that is set to fail.
type probedFunc struct {
	backendFunc
	probeFails *atomic.Bool
}

func (p probedFunc) Probe(context.Context) error {
	if p.probeFails != nil && p.probeFails.Load() {
		return umaauthz.ErrOutage
	}
	return nil
}

// deniesAfter takes its time over each denial, and hangs as a fussyEngine does.
func deniesAfter(delay time.Duration) backendFunc {
	return func(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		select {
		case <-time.After(delay):
			return fussyEngine{}.Decide(ctx, q)
		case <-ctx.Done():
			return umaauthz.Answer{}, ctx.Err()
		}
	}
}

// expectNoOutageBehindSlowChecks fills the engine with slow checks, and sends a plain one after the gap.
func (s *service) expectNoOutageBehindSlowChecks(gap time.Duration) {
	s.t.Helper()
	var callers sync.WaitGroup
	defer callers.Wait()
	for i := range 8 {
		callers.Go(func() { s.Require(s.t.Context(), roleHolder, "doc", fmt.Sprint("slow", i)) })
	}
	time.Sleep(gap)
	s.expect(roleHolder, "admin_ui#view", unavailable, "slow requests before")
}

func TestATimeOutAfterAWaitInOurQueueIsNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startGuarded(t, probedFunc{backendFunc: deniesAfter(1500 * time.Millisecond)}, 0)
		s.expectNoOutageBehindSlowChecks(1300 * time.Millisecond)
	})
}

func TestAnAnswerOutweighsAProbeThatFailedEarlier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		backend := probedFunc{deniesAfter(0), new(atomic.Bool)}
		backend.probeFails.Store(true)
		s := startGuarded(t, backend, 0)
		time.AfterFunc(2*time.Second, func() {
			backend.probeFails.Store(false)
			s.expect(roleHolder, "admin_ui#view", "DENY_NO_CAPABILITY fake")
		})
		req := umaauthz.Request{Token: roleHolder, Resource: "admin_ui", Scope: "view", Attributes: map[string]any{"slow": 1}}
		expect(t, s.Check(t.Context(), req), unavailable, "attributes")
	})
}

func TestAWaitBehindSlowRequestsIsNoOutage(t *testing.T) {
	eachFussy(t, false, func(_ *testing.T, s *service, _ *atomic.Int32) {
		s.expectNoOutageBehindSlowChecks(100 * time.Millisecond)
	})
}

// A dyingEngine holds its decisions until it dies, and from then on refuses everything.
type dyingEngine struct{ at time.Time }

func (e dyingEngine) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	time.Sleep(time.Until(e.at))
	return umaauthz.Answer{}, umaauthz.ErrOutage
}

func (e dyingEngine) Probe(context.Context) error {
	if time.Now().Before(e.at) {
		return nil
	}
	return umaauthz.ErrOutage
}

func TestAProbeThatPassedEarlierHidesNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		req := umaauthz.Request{Token: roleHolder, Resource: "admin_ui", Scope: "view", Attributes: map[string]any{"a": 1}}
		expect(t, startGuarded(t, dyingEngine{time.Now().Add(2 * time.Second)}, 0).Check(t.Context(), req), fellBack)
	})
}

func TestAttributesDoNotOpenTheFallbackOnAnyEngine(t *testing.T) {
	for _, name := range []string{"slow", "huge"} {
		req := umaauthz.Request{Token: roleHolder, Resource: "admin_ui", Scope: "view", Attributes: map[string]any{name: true}}
		eachFussy(t, false, func(t *testing.T, s *service, _ *atomic.Int32) {
			for _, d := range append(s.CheckAll(t.Context(), req, numbered(2)), s.Check(t.Context(), req)) {
				expect(t, d, unavailable, "attributes")
			}
		})
	}
}

func TestAnEngineThatHangsIsAnOutageAfterOneTimeLimitWhateverWasAsked(t *testing.T) {
	for _, ask := range []func(*service) []umaauthz.Decision{
		func(s *service) []umaauthz.Decision {
			return s.CheckAll(context.Background(), umaauthz.Request{Token: roleHolder}, numbered(8))
		},
		func(s *service) []umaauthz.Decision {
			req := umaauthz.Request{Token: roleHolder, Resource: "admin_ui", Scope: "view", Attributes: map[string]any{"a": 1}}
			return []umaauthz.Decision{s.Check(context.Background(), req)}
		},
	} {
		eachFussy(t, true, func(t *testing.T, s *service, _ *atomic.Int32) {
			began := time.Now()
			for _, d := range ask(s) {
				expect(t, d, fellBack)
			}
			if took := time.Since(began); took != 5*time.Second {
				t.Errorf("it took %s", took)
			}
		})
	}
}

func TestDoubtedRequestsShareOneProbe(t *testing.T) {
	eachFussy(t, true, func(t *testing.T, s *service, probes *atomic.Int32) {
		var callers sync.WaitGroup
		for i := range 100 {
			callers.Go(func() {
				s.Check(t.Context(), umaauthz.Request{Token: roleHolder, Resource: "admin_ui", Scope: "view", Attributes: map[string]any{"n": i}})
			})
		}
		time.Sleep(4 * time.Second)
		if sent := probes.Load(); sent != 1 {
			t.Errorf("%d probes", sent)
		}
		callers.Wait()
	})
}

func TestFailuresInARowShareTheirProbes(t *testing.T) {
	eachFussy(t, false, func(t *testing.T, s *service, probes *atomic.Int32) {
		for range 200 {
			s.Check(t.Context(), umaauthz.Request{Token: roleHolder, Resource: "admin_ui", Scope: "view", Attributes: map[string]any{"huge": 1}})
			time.Sleep(5 * time.Millisecond)
		}
		if sent := probes.Load(); sent > 4 { // two of the breaker's, and two for the doubts
			t.Errorf("%d probes in a second", sent)
		}
	})
}
