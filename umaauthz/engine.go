package umaauthz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/httpx"
	"github.com/umaauthz/rbac/internal/settings"
)

// An engine is a Backend behind the guards that every backend gets.
type engine struct {
	backend Backend
	info    BackendInfo
	failure atomic.Pointer[failure] // of the latest request; nil if that was answered
}

type failure struct {
	detail string
	outage bool
}

func newEngine(backend Backend) *engine {
	return &engine{backend: backend, info: describe(backend)}
}

func (e *engine) decide(ctx context.Context, q Query) (answer Answer, err error) {
	err = e.call(q, func() (err error) {
		answer, err = e.backend.Decide(ctx, q)
		return err
	})
	return answer, err
}

func (e *engine) decideAll(ctx context.Context, batcher Batcher, q Query, pairs []Pair) (results []Result, err error) {
	q.Resource, q.Scope = "", ""
	err = e.call(q, func() (err error) {
		if results, err = batcher.DecideAll(ctx, q, pairs); err == nil && len(results) != len(pairs) {
			return fmt.Errorf("the %s backend gave %d results for %d pairs", e.info.Name, len(results), len(pairs))
		}
		return err
	})
	if err == nil && !slices.ContainsFunc(results, func(r Result) bool { return r.Err == nil }) {
		e.note(results[0].Err, q.Token)
	}
	return results, err
}

func (e *engine) list(ctx context.Context, lister Lister, q Query) (granted []Pair, truncated bool, err error) {
	err = e.call(q, func() (err error) {
		granted, truncated, err = lister.Permissions(ctx, q)
		return err
	})
	return granted, truncated, err
}

func (e *engine) call(q Query, request func() error) (err error) {
	defer func() {
		if panicked := recover(); panicked != nil {
			err = fmt.Errorf("the %s backend panicked: %v", e.info.Name, panicked)
		}
		e.note(err, q.Token)
	}()
	err = request()
	// A remote backend's context has only our own deadline.
	if !e.info.InProcess && errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, ErrOutage) {
		return httpx.Outage("the %s backend did not answer in time (%s)", e.info.Name, settings.Timeout)
	}
	return err
}

func (e *engine) note(err error, token string) {
	if err != nil {
		e.failure.Store(&failure{detail: safeDetail(err.Error(), token), outage: errors.Is(err, ErrOutage)})
	} else if e.failure.Load() != nil {
		e.failure.Store(nil)
	}
}
