package umaauthz

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
)

// process holds the Authorizer behind Require, or why there is none.
var process struct {
	building sync.Mutex
	built    atomic.Pointer[built]
}

type built struct {
	authorizer *Authorizer
	err        error
}

// Require checks with a process-wide Authorizer, built from the environment on first use.
// A bad configuration denies, and the decision says why.
func Require(ctx context.Context, token, resource, scope string) Decision {
	authorizer, err := Default()
	if err != nil {
		return refuse(ReasonPDPUnavailable, safeDetail("bad configuration: "+strings.ReplaceAll(err.Error(), "\n", "; "), token))
	}
	return authorizer.Require(ctx, token, resource, scope)
}

// Default returns the Authorizer that Require uses. Call it at start-up to fail early on a bad
// configuration, and to have the signing keys before the first check.
func Default() (*Authorizer, error) {
	if b := process.built.Load(); b != nil {
		return b.authorizer, b.err
	}
	process.building.Lock()
	defer process.building.Unlock()
	if b := process.built.Load(); b != nil {
		return b.authorizer, b.err
	}
	var authorizer *Authorizer
	cfg, err := ConfigFromEnv()
	if err == nil {
		authorizer, err = New(cfg)
	}
	if err != nil {
		slog.Error("umaauthz is badly configured, so every check is denied", "error", err)
	}
	process.built.Store(&built{authorizer, err})
	return authorizer, err
}

// Shutdown closes the process-wide Authorizer, which flushes its audit events.
// A later Require builds a new one.
func Shutdown(ctx context.Context) error {
	process.building.Lock()
	b := process.built.Swap(nil)
	process.building.Unlock()
	if b == nil {
		return nil
	}
	return b.authorizer.Close(ctx)
}
