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

// Refuse is for guards. It records a request that was refused without a check, such as one for a
// route that is not listed, and returns the denial. The reason is ReasonResourceUnknown, and why is
// the detail. The request need not have a pair.
func (a *Authorizer) Refuse(ctx context.Context, req Request, why string) Decision {
	if !a.made() {
		return notMade
	}
	var c check
	a.begin(&c, &req)
	d := refuse(ReasonResourceUnknown, why)
	a.record(orBackground(ctx), &c, Pair{Resource: req.Resource, Scope: req.Scope}, &d)
	return d
}

const noRoom = "the audit queue has no room to record this request, and " + settings.AuditRequired + " is set; check the audit destinations"

// record makes a decision safe to show, names its caller, and hands it to the trail and the observer.
// With AuditRequired, it turns a decision that lets a request through into a denial if the trail has
// no room for it. That comes after every override, so none can undo it.
func (a *Authorizer) record(ctx context.Context, c *check, pair Pair, d *Decision) {
	if d.Source == SourceCache {
		c.cost.cache = CacheHit // All this was done before it was stored.
	} else {
		pair, d.Detail = a.recordable(pair), safeDetail(d.Detail, c.who.token)
		if !d.Caller.Known {
			d.Caller = a.knownCaller(c, d.Reason)
		}
	}
	if pair.Scope == NoScope {
		pair.Scope = names.RecordedNoScope
	}
	switch {
	case a.trail == nil:
	case !a.auditRequired:
		a.trail.Add(a.event(ctx, c, pair, d))
	case !d.Allowed && (!d.MayFailOpen() || !a.verifyInOutage.Load()):
		// No guard has announced a route that could serve this denial, so it takes no room from allows.
		d.staysClosed = d.MayFailOpen()
		a.trail.Add(a.event(ctx, c, pair, d))
	case !a.trail.Keep(a.event(ctx, c, pair, d)):
		*d = Decision{Reason: ReasonPDPUnavailable, Source: SourceLocal, Detail: noRoom, Caller: d.Caller}
		a.trail.Add(a.event(ctx, c, pair, d))
	}
	if a.observer != nil {
		a.observe(ctx, Observation{
			Resource: pair.Resource, Scope: pair.Scope, Service: a.service, Decision: *d, Cache: c.cost.cache, BackendTime: c.cost.backendTime,
		})
	}
}

func (a *Authorizer) event(ctx context.Context, c *check, pair Pair, d *Decision) (e audit.Event) {
	e = audit.Event{
		UserID: d.Caller.Subject, UserEmail: d.Caller.Email, Resource: pair.Resource, Scope: pair.Scope,
		Allowed: d.Allowed, Reason: string(d.Reason), PDP: string(d.Source),
		Service: a.service, Time: c.start,
		// A route may be a URL, and a URL may hold the token.
		Route: safetext.Redact(c.route, c.who.token), RequestID: safetext.Redact(c.requestID, c.who.token),
	}
	if a.actors != nil {
		a.extend(ctx, c, d, &e)
	}
	return e
}

// knownCaller names a caller whose token the backend did not accept, if the keys at hand verify it.
// So nobody can write another's name into the trail.
func (a *Authorizer) knownCaller(c *check, reason Reason) Caller {
	// The service's word for a token does not stand against the backend's.
	if (a.realms.main.cfg.UnsafeTrustTokens && reason == ReasonInvalidToken) || a.locate(c) != nil {
		return Caller{}
	}
	sure, err := a.verifyNow(c)
	if err != nil {
		return Caller{}
	}
	return sure.caller
}

// recordable replaces a refused name, which could be anything, even a misplaced token.
func (a *Authorizer) recordable(pair Pair) Pair {
	if a.names.CheckResource(pair.Resource) != nil {
		pair.Resource = names.Invalid
	}
	if pair.Scope != NoScope && a.names.CheckScope(pair.Scope) != nil {
		pair.Scope = names.Invalid
	}
	return pair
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
