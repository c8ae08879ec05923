package backendtest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

// hangTime is how long a request to a hanging engine is left waiting.
const hangTime = 200 * time.Millisecond

var errStuck = errors.New("it went on waiting after its context ended")

// direct calls each method that the backend has, and returns their errors by the method's name.
// Each gets a context from begin.
func (s *suite) direct(backend umaauthz.Backend, begin func() context.Context) map[string]error {
	calls := map[string]func(context.Context) error{}
	if backend != nil {
		calls["Decide"] = func(ctx context.Context) error {
			_, err := backend.Decide(ctx, s.query(s.Allowed[0]))
			return err
		}
	}
	if batcher, ok := backend.(umaauthz.Batcher); ok {
		calls["DecideAll"] = func(ctx context.Context) error {
			results, err := batcher.DecideAll(ctx, s.query(umaauthz.Pair{}), []umaauthz.Pair{s.Allowed[0], s.Denied[0]})
			if err == nil && len(results) > 0 {
				return results[0].Err
			}
			return err
		}
	}
	if lister, ok := backend.(umaauthz.Lister); ok {
		calls["Permissions"] = func(ctx context.Context) error {
			_, _, err := lister.Permissions(ctx, s.query(umaauthz.Pair{}))
			return err
		}
	}
	errs := map[string]error{}
	for method, call := range calls {
		errs[method] = s.await(begin(), call)
	}
	if errors.Is(errs["Permissions"], errors.ErrUnsupported) {
		delete(errs, "Permissions")
	}
	return errs
}

// await runs call, and returns errStuck if it goes on for long after its context has ended.
func (s *suite) await(ctx context.Context, call func(context.Context) error) error {
	done := make(chan error, 1)
	go func() { done <- call(ctx) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(s.patience):
		return errStuck
	}
}

// cancelledAfter returns a function that makes contexts, each of which is cancelled after wait, as
// if the caller had gone away.
func cancelledAfter(t *testing.T, wait time.Duration) func() context.Context {
	return func() context.Context {
		ctx, cancel := context.WithCancel(t.Context())
		if wait == 0 {
			cancel()
		}
		time.AfterFunc(wait, cancel)
		return ctx
	}
}

// setupError checks that a mistake in the set-up is an error but not an outage. A mistake does not
// pass by itself, so it would keep the fallback rules in force for good.
func (s *suite) setupError(t *testing.T) error {
	cfg := s.Config
	if err := s.Misconfigure(t, &cfg); err != nil {
		t.Logf("the mistake is refused when the backend is built: %v", err)
		return nil
	}
	var found findings
	if d := s.authorizer(t, cfg).Check(t.Context(), s.request(s.Allowed[0])); d.Reason != umaauthz.ReasonPDPUnavailable || d.Outage {
		found.addf("Check with a set-up error: %v; want %s and no outage", d, umaauthz.ReasonPDPUnavailable)
	}
	for method, err := range s.direct(cfg.Backend, t.Context) {
		if err == nil || errors.Is(err, umaauthz.ErrOutage) {
			found.addf("%s with a set-up error gave the error %v; want one that is no outage", method, err)
		}
	}
	if prober, ok := cfg.Backend.(umaauthz.Prober); ok {
		if err := prober.Probe(t.Context()); errors.Is(err, umaauthz.ErrOutage) {
			found.addf("Probe took a set-up error for an outage: %v", err)
		}
	}
	return found.err()
}

// cancellation checks that a cancelled call is not an outage. Otherwise a caller could bring the
// fallback rules into force by hanging up.
func (s *suite) cancellation(t *testing.T) error {
	authz, waits := s.authorizer(t, s.Config), []time.Duration{0}
	if !s.NoOutage {
		s.Hang(t)
		waits = append(waits, hangTime)
	}
	var found findings
	for _, wait := range waits {
		begin := cancelledAfter(t, wait)
		for method, err := range s.direct(s.Config.Backend, begin) {
			if errors.Is(err, errStuck) || errors.Is(err, umaauthz.ErrOutage) || (err == nil && wait > 0) {
				found.addf("%s, cancelled after %v, gave the error %v; want it back at once, with an error that is no outage", method, wait, err)
			}
		}
		err := s.await(begin(), func(ctx context.Context) error {
			if d := authz.Check(ctx, s.request(s.Allowed[0])); d.Allowed || d.Outage {
				return fmt.Errorf("%v; want a denial and no outage", d)
			}
			return nil
		})
		if err != nil {
			found.addf("Check, cancelled after %v: %w", wait, err)
		}
	}
	return found.err()
}

// hasOutages reports whether the backend can have an outage, and logs a note if it cannot.
func (s *suite) hasOutages(t *testing.T) bool {
	t.Helper()
	if s.NoOutage {
		t.Log("the Subject declares NoOutage: the backend is in process")
	}
	return !s.NoOutage
}

func (s *suite) outage(t *testing.T) error {
	if !s.hasOutages(t) {
		return nil
	}
	authz := s.authorizer(t, s.Config)
	s.Down(t)
	var found findings
	if d := authz.Check(t.Context(), s.request(s.Denied[0])); d.Reason != umaauthz.ReasonRoleFallback {
		found.addf("Check with the engine down: %v; want %s", d, umaauthz.ReasonRoleFallback)
	}
	batch := authz.CheckAll(t.Context(), s.Caller, []umaauthz.Pair{s.Allowed[0], s.Denied[0]})
	if slices.ContainsFunc(batch, func(d umaauthz.Decision) bool { return d.Reason != umaauthz.ReasonRoleFallback }) {
		found.addf("CheckAll with the engine down: %v; want %s", batch, umaauthz.ReasonRoleFallback)
	}
	for method, err := range s.direct(s.Config.Backend, t.Context) {
		if !errors.Is(err, umaauthz.ErrOutage) {
			found.addf("%s with the engine down gave the error %v; want one that wraps ErrOutage", method, err)
		}
	}
	return found.err()
}

func (s *suite) timeout(t *testing.T) error {
	if !s.hasOutages(t) {
		return nil
	}
	cfg := s.Config
	cfg.Timeout = 2 * time.Second // Fetching keys has this limit too.
	authz := s.authorizer(t, cfg)
	s.Hang(t)
	return s.await(cancelledAfter(t, cfg.Timeout+s.patience)(), func(ctx context.Context) error {
		if d := authz.Check(ctx, s.request(s.Denied[0])); d.Reason != umaauthz.ReasonRoleFallback {
			return fmt.Errorf("with the engine hanging: %v; want %s once the time limit has passed", d, umaauthz.ReasonRoleFallback)
		}
		return nil
	})
}

// probe comes after the outages, and so also shows that the backend recovers from them.
func (s *suite) probe(t *testing.T) error {
	if !s.hasOutages(t) {
		return nil
	}
	authz := s.authorizer(t, s.Config)
	found := findings{s.expect(t.Context(), authz, s.Allowed[:1], true)}
	if prober, ok := s.Config.Backend.(umaauthz.Prober); ok {
		if err := prober.Probe(t.Context()); err != nil {
			found.addf("Probe with the engine up: %w", err)
		}
	} else if s.Config.Backend != nil {
		t.Log("the backend does not implement Prober, so it has no circuit breaker")
		return found.err()
	}
	s.Down(t)
	opened := s.soon(func() bool {
		authz.Check(t.Context(), s.request(s.Allowed[0]))
		return authz.Status().Backend.BreakerOpen
	})
	if !opened {
		found.addf("the breaker stayed closed with the engine down; want an error from Probe that wraps ErrOutage")
	}
	return found.err()
}
