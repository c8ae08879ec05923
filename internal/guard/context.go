package guard

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/umaauthz"
)

type verdictKey struct{}

// A verdictContext is context.WithValue in one allocation.
type verdictContext struct {
	context.Context
	verdict Verdict
}

// With returns a context that carries the verdict, and its trace id for the handler's own checks.
func With(ctx context.Context, v Verdict) context.Context {
	return &verdictContext{traceid.With(ctx, v.traceID), v}
}

// A latestContext carries a verdict that can be replaced.
type latestContext struct {
	context.Context
	latest *atomic.Pointer[Verdict]
}

// WithLatest is With for a context that outlives its request, and serves the caller's later ones too.
func WithLatest(ctx context.Context, latest *atomic.Pointer[Verdict]) context.Context {
	return &latestContext{ctx, latest}
}

func (c *latestContext) Value(key any) any {
	if key == (verdictKey{}) {
		return c.latest.Load()
	}
	return c.Context.Value(key)
}

// From returns the innermost guard's verdict, or nil.
func From(ctx context.Context) *Verdict {
	v, _ := ctx.Value(verdictKey{}).(*Verdict)
	return v
}

func (c *verdictContext) Value(key any) any {
	if key == (verdictKey{}) {
		return &c.verdict
	}
	return c.Context.Value(key)
}

// Format keeps the token out of a printed context, whatever the verb.
func (c *verdictContext) Format(f fmt.State, _ rune) { fmt.Fprint(f, "umaauthz.guarded") }

// Format keeps the token out of a printed Verdict.
func (v Verdict) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "serve=%t %s", v.Serve, v.Decision) }

func unguarded() umaauthz.Decision {
	return umaauthz.Decision{
		Reason: umaauthz.ReasonInvalidToken, Source: umaauthz.SourceLocal,
		Detail: "the context has no caller; pass the context of a request that went through a guard",
	}
}

// further returns the caller's request for another pair. It drops the attributes, because they
// described the object of the route itself.
func (v *Verdict) further(resource, scope string) umaauthz.Request {
	req := v.request
	req.Resource, req.Scope, req.Attributes = resource, scope, nil
	if v.unprepared != nil {
		req.Token = "" // Prepare failed, so the request may lack an API key that would have restricted it.
	}
	return req
}

// DecisionFrom returns the innermost guard's decision. ok is false if no guard made one.
func DecisionFrom(ctx context.Context) (d umaauthz.Decision, ok bool) {
	if v := From(ctx); v != nil {
		return v.Decision, v.Checked
	}
	return d, false
}

// CallerFrom returns the caller of the innermost guard's decision.
func CallerFrom(ctx context.Context) umaauthz.Caller {
	d, _ := DecisionFrom(ctx)
	return d.Caller
}

// ClientFrom returns the azp of the innermost guard's caller, or "" if the caller is not known for sure.
func ClientFrom(ctx context.Context) string { return From(ctx).client() }

// RequestIDFrom returns the innermost guard's request id, or "" outside a guard.
func RequestIDFrom(ctx context.Context) string {
	if v := From(ctx); v != nil {
		return v.RequestID
	}
	return ""
}

// Check asks about another pair for the context's caller. No waiver applies.
func Check(ctx context.Context, resource, scope string) umaauthz.Decision {
	v := From(ctx)
	if v == nil {
		return unguarded()
	}
	return v.check(traceid.With(ctx, v.traceID), v.further(resource, scope))
}

// CheckAll is Check for many pairs.
func CheckAll(ctx context.Context, pairs []umaauthz.Pair) []umaauthz.Decision {
	v := From(ctx)
	if v == nil || v.authorizer == nil {
		return slices.Repeat([]umaauthz.Decision{Check(ctx, "", "")}, len(pairs))
	}
	return v.authorizer.CheckAll(traceid.With(ctx, v.traceID), v.further("", ""), pairs)
}
