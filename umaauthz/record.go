package umaauthz

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

// record completes a decision, and hands it to the audit trail and the observer.
func (a *Authorizer) record(ctx context.Context, c *check, d *Decision) {
	resource, scope := c.Resource, c.Scope
	if c.cache != CacheHit {
		d.Detail = safeDetail(d.Detail, c.Token)
		if !d.Caller.Known {
			d.Caller = a.knownCaller(c, d)
		}
		if d.Reason == ReasonResourceUnknown {
			resource, scope = a.recordedNames(resource, scope)
		}
	}
	if a.trail != nil {
		a.trail.Add(audit.Event{
			UserID: d.Caller.Subject, UserEmail: d.Caller.Email, Resource: resource, Scope: scope,
			Allowed: d.Allowed, Reason: string(d.Reason), PDP: string(d.Source),
			Service: a.service, Time: c.start,
			// A route may be a URL, and a URL may hold the token.
			Route: safetext.Redact(c.Route, c.Token), RequestID: safetext.Redact(c.RequestID, c.Token),
		})
	}
	if a.observer != nil {
		a.observe(ctx, Observation{
			Resource: resource, Scope: scope, Service: a.service, Decision: *d, Cache: c.cache, BackendTime: c.backendTime,
		})
	}
}

func (a *Authorizer) recordedNames(resource, scope string) (string, string) {
	if a.names.CheckResource(resource) != nil {
		resource = names.Invalid
	}
	if a.names.CheckScope(scope) != nil {
		scope = names.Invalid
	}
	return resource, scope
}

func (a *Authorizer) observe(ctx context.Context, o Observation) {
	defer a.survivePanic()
	a.observer.Observe(ctx, o)
}

func (a *Authorizer) survivePanic() {
	if panicked := recover(); panicked != nil {
		a.logger.Error("the observer panicked", "panic", panicked)
	}
}

// newTrail opens the audit destinations. Without any it returns nil.
func newTrail(cfg *Config) (*audit.Queue, error) {
	sinks := slices.Clone(cfg.AuditSinks)
	if cfg.MongoURI != "" {
		sink, err := mongoaudit.New(mongoaudit.Config{
			URI: cfg.MongoURI, Database: cfg.MongoDatabase, Collection: cfg.AuditCollection, Logger: cfg.Logger,
		})
		if err != nil {
			return nil, fmt.Errorf("%s: %w", settings.MongoURI, err)
		}
		if cfg.StateDir == "" {
			sinks = append(sinks, sink)
		} else {
			sinks = append(sinks, audit.WithSpool(sink, audit.SpoolOptions{
				Dir: filepath.Join(cfg.StateDir, "spool"), Destination: sink.Destination(), MaxBytes: int64(cfg.SpoolMaxMB) << 20,
			}))
		}
	}
	if cfg.AuditFile != "" {
		sink, err := audit.NewFileSink(cfg.AuditFile)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", settings.AuditFile, err)
		}
		sinks = append(sinks, sink)
	}
	if cfg.AuditStdout {
		sinks = append(sinks, audit.NewWriterSink(cfg.AuditWriter, "AUDIT "))
	}
	if len(sinks) == 0 {
		cfg.Logger.Info("decisions are not recorded; set " + settings.MongoURI + ", " + settings.AuditFile + " or " + settings.AuditStdout)
		return nil, nil
	}
	return audit.NewQueue(audit.Options{Logger: cfg.Logger}, sinks...), nil
}
