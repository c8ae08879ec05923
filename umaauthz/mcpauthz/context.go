package mcpauthz

import (
	"context"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

// CallerFrom returns who made the call that ctx belongs to. Its Known field is false outside a guard.
//
// Some SDKs give a tool's handler the context of the request that opened the session. The functions
// here then go by the session's latest request, so they see a token that has been refreshed.
func CallerFrom(ctx context.Context) umaauthz.Caller { return guard.CallerFrom(ctx) }

// ClientFrom returns the client that the caller's token was issued to, which is its azp claim. That tells
// which agent acts for the user. It is empty unless the caller is known.
func ClientFrom(ctx context.Context) string { return guard.ClientFrom(ctx) }

// RequestIDFrom returns the id under which the call appears in the audit trail.
func RequestIDFrom(ctx context.Context) string { return guard.RequestIDFrom(ctx) }

// Check asks whether the caller also holds another resource and scope. Report-only mode does not change
// its answer. If ctx did not come through a guard, it denies.
func Check(ctx context.Context, resource, scope string) umaauthz.Decision {
	return guard.Check(ctx, resource, scope)
}

// CheckAll is like [Check], but asks about many pairs at once. See [umaauthz.Authorizer.CheckAll].
func CheckAll(ctx context.Context, pairs []umaauthz.Pair) []umaauthz.Decision {
	return guard.CheckAll(ctx, pairs)
}
