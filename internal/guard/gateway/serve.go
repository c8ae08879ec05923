package gateway

import (
	"context"
	"net"
	"net/http"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"

	"github.com/umaauthz/rbac/internal/base/serving"
)

const (
	// answerTime is how long a request may take, in addition to the time of its check.
	answerTime = 5 * time.Second

	maxMessageBytes = 1 << 20
	maxStreams      = 1024 // on one gRPC connection
)

// Listeners are the sockets on which a Gateway serves. The two for Envoy are optional, and need
// Gateway.Routes.
type Listeners struct{ Main, EnvoyHTTP, EnvoyGRPC net.Listener }

// Close closes those that are open.
func (l Listeners) Close() {
	for _, listener := range []net.Listener{l.Main, l.EnvoyHTTP, l.EnvoyGRPC} {
		if listener != nil {
			_ = listener.Close()
		}
	}
}

// Serve answers, and follows the routes and the certificate, until ctx ends or a listener fails. It then
// finishes the requests under way, whose checks take checkTimeout at most.
func (g *Gateway) Serve(ctx context.Context, l Listeners, checkTimeout time.Duration) error {
	shell := serving.Shell{Log: g.Log, Patience: checkTimeout + answerTime}
	memory := &budget{log: g.Log}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return serveHTTP(ctx, shell, g.charged(l.Main, memory, serving.HTTP), g.Handler()) })
	if l.EnvoyHTTP != nil {
		group.Go(func() error {
			return serveHTTP(ctx, shell, g.charged(l.EnvoyHTTP, memory, serving.HTTP), http.HandlerFunc(g.envoyHTTP))
		})
	}
	if l.EnvoyGRPC != nil {
		group.Go(func() error { return g.serveGRPC(ctx, shell, g.charged(l.EnvoyGRPC, memory, serving.GRPC)) })
	}
	if g.Routes != nil {
		group.Go(func() error { g.Routes.Follow(ctx, g.Log, g.adopt); return nil })
	}
	group.Go(func() error { g.TLS.Follow(ctx); return nil })
	return group.Wait()
}

func serveHTTP(ctx context.Context, shell serving.Shell, listener net.Listener, handler http.Handler) error {
	server := shell.NewHTTP(handler)
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, chargeOf(c))
	}
	server.ConnState = func(c net.Conn, state http.ConnState) {
		if state == http.StateIdle {
			chargeOf(c).answered()
		}
	}
	return shell.RunHTTP(ctx, server, listener)
}

func (g *Gateway) serveGRPC(ctx context.Context, shell serving.Shell, listener net.Listener) error {
	server := grpc.NewServer(
		grpc.InTapHandle(admitStream),
		grpc.RPCDecompressor(noGzip{}), //nolint:staticcheck // Nothing else overrides a compressor for one server.
		grpc.ConnectionTimeout(serving.ReadTimeout),
		grpc.MaxHeaderListSize(serving.MaxHeaderBytes),
		grpc.MaxRecvMsgSize(maxMessageBytes),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: serving.IdleTimeout}),
		// By default a proxy that pings more often than every five minutes is cut off.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	)
	authv3.RegisterAuthorizationServer(server, envoyGRPC{g})
	return shell.Run(ctx, func() error { return server.Serve(listener) }, server.GracefulStop, server.Stop)
}
