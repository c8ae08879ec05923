package grpcauthz

import (
	"context"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// DecisionFrom returns the decision on the call. It is a denial where report-only or fail-open let
// the call through. ok is false on a public method, and outside a guard.
func DecisionFrom(ctx context.Context) (d umaauthz.Decision, ok bool) { return guard.DecisionFrom(ctx) }

// CallerFrom returns who asked. Its Known is false unless that is sure, as it never is on a public method.
func CallerFrom(ctx context.Context) umaauthz.Caller { return guard.CallerFrom(ctx) }

// RequestIDFrom returns the id in the call's audit events: its x-request-id, or a new one.
func RequestIDFrom(ctx context.Context) string { return guard.RequestIDFrom(ctx) }

// Check asks about another pair for the same caller, with the same API key but no attributes.
// Report-only and fail-open do not change its answer. Outside a guard it denies.
func Check(ctx context.Context, resource, scope string) umaauthz.Decision {
	return guard.Check(ctx, resource, scope)
}

// CheckAll is Check for many pairs, as [umaauthz.Authorizer.CheckAll] is.
func CheckAll(ctx context.Context, pairs []umaauthz.Pair) []umaauthz.Decision {
	return guard.CheckAll(ctx, pairs)
}

// Err is nil for an allow. For a denial it is the status that a Guard without options would send,
// for a handler to return after [Check].
func Err(ctx context.Context, d umaauthz.Decision) error {
	if d.Allowed {
		return nil
	}
	return Options{}.refusal(ctx, d)
}
