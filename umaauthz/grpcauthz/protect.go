package grpcauthz

import (
	"context"
	"net/http"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

// Interceptors check a server's calls against a table. A server needs both the unary and the stream
// interceptor, and [Interceptors.ServerOptions] installs both.
type Interceptors struct {
	guard *Guard
	table atomic.Pointer[routes.Table]
}

// Protect is [Guard.Protect] with the process-wide Authorizer and no options.
func Protect(table *Routes) *Interceptors { return New(nil, Options{}).Protect(table) }

// Protect guards a whole server. It denies a method that is not listed.
func (g *Guard) Protect(table *Routes) *Interceptors {
	i := &Interceptors{guard: g}
	i.SetRoutes(table)
	return i
}

// SetRoutes replaces the table, and is safe to call while serving. With a nil table, every call is
// denied.
func (i *Interceptors) SetRoutes(table *Routes) {
	var inner *routes.Table
	if table != nil {
		inner = table.table
	}
	i.guard.core.Adopt(inner)
	i.table.Store(inner)
}

// ServerOptions returns the options for [grpc.NewServer] that install both interceptors.
func (i *Interceptors) ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(i.Unary), grpc.ChainStreamInterceptor(i.Stream)}
}

// Unary is a [grpc.UnaryServerInterceptor].
func (i *Interceptors) Unary(ctx context.Context, message any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	guarded, err := i.guard.admit(ctx, i.lookup(info.FullMethod), message)
	if err != nil {
		return nil, err
	}
	return next(guarded, message)
}

// Stream is a [grpc.StreamServerInterceptor]. A stream is checked only once, when it opens, and stays
// open even if the token expires or the permission is withdrawn. To end it sooner, call [Check] in the
// handler.
func (i *Interceptors) Stream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	guarded, err := i.guard.admit(stream.Context(), i.lookup(info.FullMethod), nil)
	if err != nil {
		return err
	}
	return next(server, &guardedStream{stream, guarded})
}

func (i *Interceptors) lookup(fullMethod string) guard.Call {
	match, err := i.table.Load().Match(http.MethodPost, fullMethod)
	match.Route = fullMethod // The row may name only the service.
	return guard.Call{Match: match, Refusal: err}
}

type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s *guardedStream) Context() context.Context { return s.ctx }
