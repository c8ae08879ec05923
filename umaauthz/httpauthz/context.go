package httpauthz

import (
	"context"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// DecisionFrom returns the guard's decision on the request that ctx belongs to. If the request was
// served only because of report-only mode or a fail-open route, the decision is a denial. ok is false
// on a public route and outside a guard, because nothing was decided there.
func DecisionFrom(ctx context.Context) (d umaauthz.Decision, ok bool) { return guard.DecisionFrom(ctx) }

// CallerFrom returns who made the request. Its Known field is true only if the caller's identity was
// verified, which never happens on a public route.
func CallerFrom(ctx context.Context) umaauthz.Caller { return guard.CallerFrom(ctx) }

// ClientFrom returns the client that the caller's token was issued to, which is its azp claim. That tells
// which application or agent acts for the user. It is empty unless the caller is known.
func ClientFrom(ctx context.Context) string { return guard.ClientFrom(ctx) }

// RequestIDFrom returns the id under which the request appears in the audit trail. That is the
// client's X-Request-Id header, or a new id if the client sent no usable one. It is empty outside a
// guard.
func RequestIDFrom(ctx context.Context) string { return guard.RequestIDFrom(ctx) }

// Check asks whether the caller of a guarded request also holds another resource and scope. It uses
// the request's token and API key, but not its attributes. Report-only mode and fail-open routes do
// not change its answer. If ctx did not come through a guard, it denies.
func Check(ctx context.Context, resource, scope string) umaauthz.Decision {
	return guard.Check(ctx, resource, scope)
}

// CheckAll is like [Check], but asks about many pairs at once. It returns one decision for each pair,
// in order. See [umaauthz.Authorizer.CheckAll].
func CheckAll(ctx context.Context, pairs []umaauthz.Pair) []umaauthz.Decision {
	return guard.CheckAll(ctx, pairs)
}
