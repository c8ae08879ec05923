package umaauthz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/breaker"
	"github.com/umaauthz/rbac/internal/check/capacity"
)

// An engine is a Backend with the protections that every backend gets: a fair limit on requests in
// flight, a circuit breaker, and recovery from panics.
type engine struct {
	backend Backend
	batcher Batcher // the backend, if it can batch
	lister  Lister  // the backend, if it can list
	info    BackendInfo
	limiter *capacity.Limiter
	breaker *breaker.Breaker        // nil for a backend that is no Prober
	down    error                   // what a check gets while the breaker is open
	failure atomic.Pointer[failure] // of the latest request; nil if that was answered
}

type failure struct {
	detail string
	outage bool
}

// newEngine returns nil for a nil backend.
func newEngine(backend Backend, cfg *Config, life *lifetime) *engine {
	if backend == nil {
		return nil
	}
	e := &engine{backend: backend, info: describe(backend), limiter: capacity.New(cfg.MaxInFlight, cfg.Timeout)}
	e.batcher, _ = backend.(Batcher)
	e.lister, _ = backend.(Lister)
	if prober, ok := backend.(Prober); ok && !e.info.InProcess {
		e.down = httpx.Outage("the %s backend is down, and is not asked until a probe finds it up", e.info.Name)
		e.breaker = breaker.New(breaker.Options{
			Timeout: cfg.Timeout, Start: life.start, Logger: cfg.Logger.With("backend", e.info.Name),
			Down: func(ctx context.Context) bool {
				return errors.Is(e.guard(func() error { return prober.Probe(ctx) }), ErrOutage) && !e.limiter.Backlogged()
			},
		})
	}
	return e
}

func (e *engine) decide(ctx context.Context, who capacity.Classifier, q Query, inList bool) (answer Answer, err error) {
	err = e.call(ctx, who, &q, inList, func() (err error) {
		answer, err = e.backend.Decide(ctx, q)
		return err
	})
	return answer, err
}

func (r Result) isOutage() bool { return errors.Is(r.Err, ErrOutage) }

// sendBatch leaves the suspicion of a slow pair to decideAll.
func (e *engine) sendBatch(ctx context.Context, who capacity.Classifier, q Query, pairs []Pair) (results []Result, err error) {
	q.Resource, q.Scope = "", ""
	failedAt := -1 // the first pair that met an outage, in a batch that did not fail as a whole
	err = e.call(ctx, who, &q, false, func() (err error) {
		switch results, err = e.batcher.DecideAll(ctx, q, pairs); {
		case err != nil:
			return err
		case len(results) != len(pairs):
			return fmt.Errorf("the %s backend gave %d results for %d pairs", e.info.Name, len(results), len(pairs))
		}
		for _, result := range results {
			touch(result.Err)
		}
		// The limiter and the breaker must hear of that outage too: our own load may have caused it.
		if failedAt = slices.IndexFunc(results, Result.isOutage); failedAt >= 0 {
			return results[failedAt].Err
		}
		return nil
	})
	if failedAt < 0 {
		if err == nil && !slices.ContainsFunc(results, func(r Result) bool { return r.Err == nil }) {
			e.note(results[0].Err, q.Token)
		}
		return results, err
	}
	for i := range results {
		if results[i].isOutage() && !errors.Is(err, ErrOutage) {
			results[i].Err = err
		}
	}
	return results, nil
}

func (e *engine) list(ctx context.Context, who capacity.Classifier, q Query) (granted []Pair, truncated bool, err error) {
	err = e.call(ctx, who, &q, false, func() (err error) {
		granted, truncated, err = e.lister.Permissions(ctx, q)
		return err
	})
	return granted, truncated, err
}

func (e *engine) call(ctx context.Context, who capacity.Classifier, q *Query, inList bool, request func() error) (err error) {
	if e.info.InProcess {
		err = e.guard(request)
	} else {
		err = e.callRemote(ctx, who, e.suspectOf(q, inList), request)
	}
	e.note(err, q.Token)
	return err
}

// callRemote sends a request when the breaker and the limiter allow it.
func (e *engine) callRemote(ctx context.Context, who capacity.Classifier, suspected suspect, request func() error) error {
	done, allowed := e.breaker.Allow()
	if !allowed {
		return e.down
	}
	defer done()
	doubt := e.breaker.Doubt(ctx)
	defer doubt.End()
	slot, err := e.limiter.Acquire(ctx, who)
	if err != nil {
		return theQueue.judge(ctx, doubt, e.failed(e.timedOut(), err))
	}
	if suspected == noSuspect && slot.Waited() {
		suspected = theQueue
	} else if suspected == noSuspect {
		doubt.End()
	}
	switch err = e.guard(request); {
	case err == nil:
		slot.Answered()
		e.breaker.Answered()
	case errors.Is(ctx.Err(), context.Canceled):
		slot.Cancelled()
	case !errors.Is(err, ErrOutage):
		slot.Answered()
	default:
		return suspected.judge(ctx, doubt, e.failed(err, slot.Failed()))
	}
	return err
}

// failed returns the outage, unless the limiter's cause says that load may explain it.
func (e *engine) failed(outage, cause error) error {
	switch {
	case cause == nil, errors.Is(cause, capacity.ErrSilent):
		e.breaker.Suspect()
		return outage
	case errors.Is(cause, capacity.ErrCrowded):
		e.breaker.Suspect()
	}
	return e.busy()
}

// busy is not an outage, or else callers could open the fallback by sending many requests.
func (e *engine) busy() error {
	return fmt.Errorf("the %s backend has more requests than it can answer in time, or than %s allows; try again later",
		e.info.Name, settings.MaxInFlight)
}

func (e *engine) timedOut() error {
	return httpx.Outage("the %s backend did not answer in time (%s)", e.info.Name, settings.Timeout)
}

func (e *engine) guard(request func() error) (err error) {
	defer func() {
		if panicked := recover(); panicked != nil {
			err = fmt.Errorf("the %s backend panicked: %v", e.info.Name, panicked)
		}
	}()
	err = request()
	touch(err)
	// A remote backend's context has only our own deadline.
	if err != nil && !e.info.InProcess && errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, ErrOutage) {
		return e.timedOut()
	}
	return err
}

// touch reads an error while guard can still recover, because reading one can panic, as a nil pointer does.
func touch(err error) {
	if err != nil {
		_, _ = err.Error(), errors.Is(err, ErrOutage)
	}
}

func (e *engine) note(err error, token string) {
	if err != nil {
		e.failure.Store(&failure{detail: safeDetail(err.Error(), token), outage: errors.Is(err, ErrOutage)})
	} else if e.failure.Load() != nil {
		e.failure.Store(nil)
	}
}

func (e *engine) status() BackendStatus {
	status := BackendStatus{Name: e.info.Name, BreakerOpen: e.breaker.Open()}
	if failed := e.failure.Load(); failed != nil {
		status.Outage, status.LastError = failed.outage, failed.detail
	}
	return status
}

func (e *engine) close() {
	if pool, ok := e.backend.(interface{ CloseIdleConnections() }); ok {
		pool.CloseIdleConnections()
	}
}
