package umaauthz

import (
	"context"
	"errors"
	"fmt"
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
	defer func() {
		if panicked := recover(); panicked != nil {
			answer, err = Answer{}, fmt.Errorf("the %s backend panicked: %v", e.info.Name, panicked)
		}
		e.note(err, q.Token)
	}()
	answer, err = e.backend.Decide(ctx, q)
	// A remote backend's context has only our own deadline.
	if !e.info.InProcess && errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, ErrOutage) {
		err = httpx.Outage("the %s backend did not answer in time (%s)", e.info.Name, settings.Timeout)
	}
	return answer, err
}

func (e *engine) note(err error, token string) {
	if err != nil {
		e.failure.Store(&failure{detail: safeDetail(err.Error(), token), outage: errors.Is(err, ErrOutage)})
	} else if e.failure.Load() != nil {
		e.failure.Store(nil)
	}
}
