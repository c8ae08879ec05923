// Package grpcauthz guards a gRPC server with [Protect] and a table of its methods, where a method
// that is not listed is denied.
//
// No or a bad token gets Unauthenticated, a denial PermissionDenied, and no answer Unavailable. The
// package-level Protect uses the process-wide Authorizer of [umaauthz.Default]; [New] takes your
// own, and options.
package grpcauthz

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	authorizationKey = "authorization"
	requestIDKey     = "x-request-id"
)

// Options change how a Guard answers. The zero value enforces.
type Options struct {
	// ReportOnly serves every call, unlisted ones too, and logs those that would have been
	// refused. It protects nothing.
	ReportOnly bool

	// AlwaysPermissionDenied answers PermissionDenied in place of Unauthenticated and Unavailable.
	AlwaysPermissionDenied bool

	// Refuse makes the error of a refused call, in place of the status that gives the reason. If it
	// returns nil, that status is sent. The decision's Detail is not for the client.
	Refuse func(ctx context.Context, code codes.Code, d umaauthz.Decision) error

	// Prepare may add attributes or an API key to a check, or replace its token with another or
	// with claims. The message is nil for a stream. Changes to the pair are ignored. An error
	// refuses the call with PermissionDenied. For the sake of [Check] it also runs, with an empty
	// pair, on unlisted and public methods; an error does not close a public one.
	Prepare func(ctx context.Context, message any, check *umaauthz.Request) error
}

// A Guard makes interceptors. It is safe for concurrent use.
type Guard struct {
	core    guard.Guard
	options Options
}

// New returns a Guard. A nil Authorizer means the process-wide one; if that is badly configured,
// all but public methods get Unavailable.
func New(authorizer *umaauthz.Authorizer, options Options) *Guard {
	return &Guard{guard.Guard{Authorizer: authorizer, ReportOnly: options.ReportOnly}, options}
}

// admit returns the handler's context, or the error that ends the call.
func (g *Guard) admit(ctx context.Context, call guard.Call, message any) (context.Context, error) {
	call.Authorization = metadata.ValueFromIncomingContext(ctx, authorizationKey)
	if ids := metadata.ValueFromIncomingContext(ctx, requestIDKey); len(ids) > 0 {
		call.RequestID = ids[0]
	}
	if g.options.Prepare != nil {
		call.Prepare = func(check *umaauthz.Request) error { return g.options.Prepare(ctx, message, check) }
	}
	verdict := g.core.Decide(ctx, call)
	guarded := guard.With(ctx, verdict)
	if verdict.Serve {
		return guarded, nil
	}
	// A header would stop the client's retries; a trailer does not. It fails only outside a server.
	_ = grpc.SetTrailer(ctx, metadata.Pairs(requestIDKey, verdict.RequestID))
	return nil, g.options.refusal(guarded, verdict.Decision)
}

// refusal is never nil.
func (o Options) refusal(ctx context.Context, d umaauthz.Decision) error {
	if err := ctx.Err(); err != nil { // Unavailable would count a caller's giving up as an outage.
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
