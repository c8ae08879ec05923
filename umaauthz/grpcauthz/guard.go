// Package grpcauthz has gRPC interceptors that check the caller's bearer token before a method runs.
//
// A table gives each method a resource and a scope, which together are called a pair. [Protect] denies
// any method that the table does not list:
//
//	table, err := grpcauthz.NewRoutes(
//		grpcauthz.Route{Path: "/search.Search/Query", Resource: "rag", Scope: "query"},
//		grpcauthz.Route{Path: "/grpc.health.v1.Health/{method}", Public: true},
//	)
//	if err != nil {
//		return err
//	}
//	server := grpc.NewServer(grpcauthz.Protect(table).ServerOptions()...)
//
// Inside a handler, [CallerFrom] tells who is calling, and [Check] asks about another pair.
//
// A call with a missing or invalid token gets Unauthenticated, a denied call gets PermissionDenied,
// and a call that could not be decided gets Unavailable.
//
// The package-level Protect uses [umaauthz.Default], which is configured from the environment. To use
// an Authorizer of your own, or to set [Options], make a [Guard] with [New].
package grpcauthz

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/umaauthz/rbac/internal/base/traceid"
	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	authorizationKey = "authorization"
	requestIDKey     = "x-request-id"
)

// Options change how a Guard answers. With the zero value, it refuses every call that is not allowed.
type Options struct {
	// ReportOnly serves every call, even an unlisted one, and logs those that would have been refused.
	// Use it to try out a table; it protects nothing.
	ReportOnly bool

	// AlwaysPermissionDenied answers PermissionDenied in place of Unauthenticated and Unavailable.
	AlwaysPermissionDenied bool

	// Refuse, if set, makes the error for a refused call. If it returns nil, the default status is
	// sent, whose message is the decision's Reason. Do not send the decision's Detail to the client; it
	// is meant for operators.
	Refuse func(ctx context.Context, code codes.Code, d umaauthz.Decision) error

	// Prepare, if set, runs before each check. It may add attributes or an API key, or replace the
	// token with another token or with claims. The message is nil for a stream. Changes to the resource
	// and scope are ignored. If it returns an error, the call is refused with PermissionDenied.
	//
	// It also runs on unlisted, public and authenticated methods, with an empty resource and scope, so
	// that the handler can call [Check]. A public method is served even if Prepare returns an error.
	Prepare func(ctx context.Context, message any, check *umaauthz.Request) error
}

// A Guard makes interceptors. It is safe for concurrent use.
type Guard struct {
	core    guard.Guard
	options Options
}

// New returns a Guard that asks the given Authorizer, or [umaauthz.Default] if that is nil. If the
// default one is badly configured, every method that is not public gets Unavailable.
func New(authorizer *umaauthz.Authorizer, options Options) *Guard {
	return &Guard{guard.Guard{Authorizer: authorizer, ReportOnly: options.ReportOnly}, options}
}

// admit returns the handler's context, or the error that ends the call.
func (g *Guard) admit(ctx context.Context, call guard.Call, message any) (context.Context, error) {
	call.Authorization = metadata.ValueFromIncomingContext(ctx, authorizationKey)
	if ids := metadata.ValueFromIncomingContext(ctx, requestIDKey); len(ids) > 0 {
		call.RequestID = ids[0]
	}
	if g.core.Asks().AuditExtended() { // Looking for a key that is absent reads all the metadata.
		call.Traceparent = metadata.ValueFromIncomingContext(ctx, traceid.Header)
	}
	if g.options.Prepare != nil {
		call.Prepare = func(check *umaauthz.Request) error { return g.options.Prepare(ctx, message, check) }
	}
	verdict := g.core.Decide(ctx, call)
	guarded := guard.With(ctx, verdict)
	if verdict.Serve {
		return guarded, nil
	}
	// The id goes in a trailer, because a header would stop the client from retrying. SetTrailer fails
	// only outside a server.
	_ = grpc.SetTrailer(ctx, metadata.Pairs(requestIDKey, verdict.RequestID))
	return nil, g.options.refusal(guarded, verdict.Decision)
}

// refusal returns the error for a refused call. It never returns nil.
func (o Options) refusal(ctx context.Context, d umaauthz.Decision) error {
	if err := ctx.Err(); err != nil { // The caller gave up, and Unavailable would make that look like an outage.
		return status.FromContextError(err).Err()
	}
	code := codes.PermissionDenied
	switch {
	case o.AlwaysPermissionDenied:
	case d.Reason == umaauthz.ReasonInvalidToken:
		code = codes.Unauthenticated
	case d.Reason == umaauthz.ReasonPDPUnavailable:
		code = codes.Unavailable
	}
	if o.Refuse != nil {
		if err := o.Refuse(ctx, code, d); err != nil {
			return err
		}
	}
	return status.Error(code, string(d.Reason))
}
