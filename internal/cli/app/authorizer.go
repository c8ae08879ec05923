package app

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// closeWait limits how long Close waits for MongoDB, so that a command still exits within two
// seconds when MongoDB is down.
const closeWait = 1800 * time.Millisecond

// Config reads the library's settings for a command that asks a few questions and ends. It takes
// RBAC_SYNC=local as events, which gives the same answers without first copying every rule.
func (a *App) Config() (umaauthz.Config, error) {
	return a.config(func(name string) string {
		if name == settings.Sync && settings.NewReader(a.Getenv).Word(name) == string(umaauthz.SyncLocal) {
			return string(umaauthz.SyncEvents)
		}
		return a.Getenv(name)
	})
}

// config adds the defaults of the command line.
func (a *App) config(getenv func(string) string) (umaauthz.Config, error) {
	cfg, err := umaauthz.ConfigFromLookup(getenv)
	if err != nil {
		return cfg, Usage.Errorf("%w\nsettings come from flags, variables or --env-file; see 'rbacctl help settings'", err)
	}
	cfg.Logger = a.Log
	cfg.AuditWriter = a.Stderr
	if cfg.StateDir == "" {
		cfg.StateDir = defaultStateDir()
	}
	return cfg, nil
}

// defaultStateDir is empty for an account without a home, as in many containers.
func defaultStateDir() string {
	cache, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(cache, "umaauthz", "state")
}

// Open builds an Authorizer from Config. The caller must pass it to Close.
func (a *App) Open() (*umaauthz.Authorizer, error) {
	cfg, err := a.Config()
	if err != nil {
		return nil, err
	}
	return umaauthz.New(cfg)
}

// Close writes the audit events and saves the keys, even after Ctrl-C. The command has already
// printed its answers, so a failure is only a warning and does not change the exit code.
func (a *App) Close(ctx context.Context, authorizer *umaauthz.Authorizer) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeWait)
	defer cancel()
	if err := authorizer.Close(ctx); err != nil {
		a.Log.Warn("the audit trail is incomplete; check MONGODB_URI and AUDIT_FILE", "error", err)
	}
}

// Verdict is the result of a command whose answer is d: nil, Failed or NoAnswer.
func Verdict(d umaauthz.Decision) error {
	switch {
	case d.Allowed:
		return nil
	case d.Reason == umaauthz.ReasonPDPUnavailable:
		return NoAnswer
	}
	return Failed
}
