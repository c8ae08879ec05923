package umaauthz

import (
	"context"
	"errors"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/check/names"
)

// A Tracer follows the calls that ask a remote backend. Package otelauthz has one for OpenTelemetry.
type Tracer interface {
	// Start is called once for each such call, which is "check", "batch" or "permissions". The backend is
	// asked with the context that it returns. End then gets the final decision of each pair that was
	// asked, without its detail and caller. For "permissions" it gets one decision, which has no pair.
	// Both are called concurrently and on the caller's path, so they must be quick.
	Start(ctx context.Context, call string) (_ context.Context, end func([]Observation))
}

// A span is what the Tracer will be told of one call. It is nil until the call asks a remote backend.
type span struct {
	ctx     context.Context
	end     func([]Observation)
	waiting map[Pair]bool // asked, and not yet decided
	results []Observation
}

// trace returns the context in which to ask about some pairs. The first asking starts the call's span.
func (a *Authorizer) trace(ctx context.Context, c *check, call string, pairs ...Pair) context.Context {
	if a.tracer == nil {
		return ctx
	}
	for _, pair := range pairs {
		remote := func(m *member) bool { // A listing has no pair, and goes to every member.
			return !m.info.InProcess && !m.breaker.Shut() && (pair == Pair{} || m.covers(pair.Resource))
		}
		if c.who.realm.engines.find(remote) == nil {
			continue
		}
		if c.span == nil {
			c.span = &span{ctx: ctx, waiting: make(map[Pair]bool, len(pairs))}
			a.startSpan(c.span, call)
		}
		c.span.waiting[pair] = true
	}
	if c.span == nil {
		return ctx
	}
	return c.span.ctx
}

func (a *Authorizer) startSpan(s *span, call string) {
	defer a.surviveTracer()
	if ctx, end := a.tracer.Start(s.ctx, call); ctx != nil {
		s.ctx, s.end = ctx, end
	}
}

// traced notes a pair's final decision, if the backend was asked about it.
func (a *Authorizer) traced(c *check, pair Pair, d *Decision) {
	if c.span == nil || !c.span.waiting[pair] {
		return
	}
	delete(c.span.waiting, pair)
	if pair.Scope == NoScope {
		pair.Scope = names.RecordedNoScope
	}
	c.span.results = append(c.span.results, Observation{
		Resource: safetext.Redact(pair.Resource, c.who.token), Scope: safetext.Redact(pair.Scope, c.who.token), Service: a.service,
		Decision: Decision{Allowed: d.Allowed, Reason: d.Reason, Source: d.Source, Outage: d.Outage},
	})
}

// tracedListing notes how Permissions ended, in the terms of a check.
func (a *Authorizer) tracedListing(c *check, err error) {
	if c.span == nil {
		return
	}
	d := Decision{Allowed: true, Reason: ReasonOK, Source: c.who.realm.engines.members[0].info.source()}
	if errors.Is(err, ErrInvalidToken) {
		d.Allowed, d.Reason = false, ReasonInvalidToken
	} else if err != nil {
		d = Decision{Reason: ReasonPDPUnavailable, Source: SourceLocal, Outage: errors.Is(err, ErrOutage)}
	}
	a.traced(c, Pair{}, &d)
}

func (a *Authorizer) endSpan(s *span) {
	defer a.surviveTracer()
	if s.end != nil {
		s.end(s.results)
	}
}

func (a *Authorizer) surviveTracer() {
	if panicked := recover(); panicked != nil {
		a.logger.Error("the tracer panicked", "panic", panicked)
	}
}
