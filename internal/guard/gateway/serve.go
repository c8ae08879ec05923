package gateway

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
)

const (
	readTimeout = 10 * time.Second
	// idleTimeout outlasts nginx's and Traefik's, so that they never reuse a connection as we close it.
	idleTimeout = 2 * time.Minute
	// answerTime is how long a request may take, in addition to the time of its check.
	answerTime = 5 * time.Second

	maxHeaderBytes  = 128 << 10 // room for the largest token and path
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

// Serve answers, and follows the routes file, until ctx ends or a listener fails. It then
// finishes the requests under way, whose checks take checkTimeout at most.
func (g *Gateway) Serve(ctx context.Context, l Listeners, checkTimeout time.Duration) error {
	patience := checkTimeout + answerTime
	memory := &budget{log: g.Log}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return g.serveHTTP(ctx, chargedListener{l.Main, memory, false}, g.Handler(), patience) })
	if l.EnvoyHTTP != nil {
		group.Go(func() error {
			return g.serveHTTP(ctx, chargedListener{l.EnvoyHTTP, memory, false}, http.HandlerFunc(g.envoyHTTP), patience)
		})
	}
	if l.EnvoyGRPC != nil {
		group.Go(func() error { return g.serveGRPC(ctx, chargedListener{l.EnvoyGRPC, memory, true}, patience) })
	}
	if g.Routes != nil {
		group.Go(func() error { g.Routes.follow(ctx, g.Authorizer, g.Log); return nil })
	}
	return group.Wait()
}

func (g *Gateway) serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler, patience time.Duration) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: readTimeout,
		ReadTimeout:       readTimeout + patience, // A shorter one would cancel the check when it expires.
		WriteTimeout:      readTimeout + patience,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(g.Log.Handler(), slog.LevelWarn),
		// Otherwise net/http itself answers "OPTIONS *" with 200, which is an allow.
		DisableGeneralOptionsHandler: true,

		ConnContext: func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
		ConnState: func(c net.Conn, state http.ConnState) {
			if charged, ok := c.(*conn); ok && state == http.StateIdle {
				charged.answered()
			}
		},
	}
	return g.run(ctx, patience,
		func() error { return server.Serve(listener) },
		func() { _ = server.Shutdown(context.WithoutCancel(ctx)) },
		func() { _ = server.Close() })
}

func (g *Gateway) serveGRPC(ctx context.Context, listener net.Listener, patience time.Duration) error {
	server := grpc.NewServer(
		grpc.InTapHandle(admitStream),
		grpc.ConnectionTimeout(readTimeout),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxRecvMsgSize(maxMessageBytes),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleTimeout}),
		// By default a proxy that pings more often than every five minutes is cut off.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	)
	authv3.RegisterAuthorizationServer(server, envoyGRPC{g})
	return g.run(ctx, patience, func() error { return server.Serve(listener) }, server.GracefulStop, server.Stop)
}

// run serves until ctx ends. It then waits for the requests under way, and aborts them if they take
// longer than patience.
func (g *Gateway) run(ctx context.Context, patience time.Duration, serve func() error, drain, abort func()) error {
	ended := make(chan error, 1)
	go func() { ended <- serve() }()
	select {
	case err := <-ended:
		abort()
		return errors.Join(errors.New("a listener failed"), err)
	case <-ctx.Done():
	}
	timer := time.AfterFunc(patience, func() {
		g.Log.Warn("requests were still under way, and were cut off", "after", patience)
		abort()
	})
	defer timer.Stop()
	drain()
	<-ended
	return nil
}
