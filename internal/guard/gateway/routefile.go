package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/routes"
	"github.com/umaauthz/rbac/umaauthz"
)

// A RouteFile holds the last valid table that was read from a routes file.
type RouteFile struct {
	file  textfile.Watched
	rules names.Rules
	state atomic.Pointer[routeState]
}

type routeState struct {
	table  *routes.Table
	failed uint64
	err    error // of the latest reading
}

type routeStatus struct {
	Count         int    `json:"count"`
	FailedReloads uint64 `json:"failedReloads"`
	LastError     string `json:"lastError,omitempty"`
}

// LoadRoutes reads the file. A row that the name rules would always deny is an error.
func LoadRoutes(path string, rules names.Rules) (*RouteFile, error) {
	f := &RouteFile{rules: rules}
	f.state.Store(&routeState{})
	f.file = textfile.Watched{Path: path, Limit: matrix.MaxFileSize, Changed: f.take}
	f.file.Load()
	if err := f.state.Load().err; err != nil {
		return nil, err
	}
	return f, nil
}

// Table returns the routes in force.
func (f *RouteFile) Table() *routes.Table { return f.state.Load().table }

// FailedReloads counts the versions of the file that were refused.
func (f *RouteFile) FailedReloads() uint64 { return f.state.Load().failed }

// follow reloads the file until ctx ends.
func (f *RouteFile) follow(ctx context.Context, authorizer *umaauthz.Authorizer, log *slog.Logger) {
	adopt := func() {
		f.Table().Warn(log)
		if f.Table().FailsOpen() {
			authorizer.KeepSigningKeys()
		}
	}
	adopt()
	f.file.Changed = func(text []byte, err error) {
		f.take(text, err)
		if err := f.state.Load().err; err != nil {
			log.Warn("the routes were not reloaded, so the old ones stay in force; fix the file", "error", err)
			return
		}
		adopt()
		log.Info("reloaded the routes", "routes", f.Table().Len())
	}
	f.file.Follow(ctx)
}

func (f *RouteFile) take(text []byte, err error) {
	next := *f.state.Load()
	var table *routes.Table
	if err == nil {
		if table, err = f.parse(text); err != nil {
			err = fmt.Errorf("%s: %w", f.file.Path, err)
		}
	}
	if next.err = err; err == nil {
		next.table = table
	} else {
		next.failed++
	}
	f.state.Store(&next)
}

func (f *RouteFile) parse(text []byte) (*routes.Table, error) {
	table, err := routes.Parse(text)
	if err != nil {
		return nil, err
	}
	if table.Len() == 0 {
		return nil, errors.New("it lists no routes, so every request would be refused")
	}
	return table, table.CheckNames(f.rules)
}

func (f *RouteFile) status() *routeStatus {
	if f == nil {
		return nil
	}
	state := f.state.Load()
	status := &routeStatus{Count: state.table.Len(), FailedReloads: state.failed}
	if state.err != nil {
		status.LastError = state.err.Error()
	}
	return status
}
