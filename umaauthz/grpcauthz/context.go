package grpcauthz

import (
	"context"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// DecisionFrom returns the guard's decision on the call that ctx belongs to. If the call was served
// only because of report-only mode or a fail-open method, the decision is a denial. ok is false on a
// public method and outside a guard, because nothing was decided there.
func DecisionFrom(ctx context.Context) (d umaauthz.Decision, ok bool) { return guard.DecisionFrom(ctx) }

// CallerFrom returns who made the call. Its Known field is true only if the caller's identity was
// verified, which never happens on a public method.
func CallerFrom(ctx context.Context) umaauthz.Caller { return guard.CallerFrom(ctx) }

// ClientFrom returns the client that the caller's token was issued to, which is its azp claim. That tells
// which application or agent acts for the user. It is empty unless the caller is known.
func ClientFrom(ctx context.Context) string { return guard.ClientFrom(ctx) }

// RequestIDFrom returns the id under which the call appears in the audit trail. That is the client's
// x-request-id, or a new id if the client sent no usable one. It is empty outside a guard.
func RequestIDFrom(ctx context.Context) string { return guard.RequestIDFrom(ctx) }

// Check asks whether the caller of a guarded call also holds another resource and scope. It uses the
// call's token and API key, but not its attributes. Report-only mode and fail-open methods do not
// change its answer. If ctx did not come through a guard, it denies.
func Check(ctx context.Context, resource, scope string) umaauthz.Decision {
	return guard.Check(ctx, resource, scope)
}

// CheckAll is like [Check], but asks about many pairs at once. It returns one decision for each pair,
// in order. See [umaauthz.Authorizer.CheckAll].
func CheckAll(ctx context.Context, pairs []umaauthz.Pair) []umaauthz.Decision {
	return guard.CheckAll(ctx, pairs)
}

// Err turns the result of [Check] into an error that a handler can return. It is nil for an allow. For
// a denial, it is the status that a Guard without options would send.
func Err(ctx context.Context, d umaauthz.Decision) error {
	if d.Allowed {
		return nil
	}
	return Options{}.refusal(ctx, d)
}
