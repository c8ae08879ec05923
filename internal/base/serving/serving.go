// Package serving is the shell of rbacctl's servers: how they listen, their TLS, the limits of their
// HTTP, and how they stop.
package serving

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// The limits of every server.
const (
	ReadTimeout = 10 * time.Second
	// IdleTimeout outlasts nginx's and Traefik's, so that they never reuse a connection as we close it.
	IdleTimeout    = 2 * time.Minute
	MaxHeaderBytes = 128 << 10 // room for the largest token and path
)

// A Shell runs servers until a context ends.
type Shell struct {
	Log *slog.Logger
	// Patience is how long a request may take to be answered, and so how long a stop waits for it.
	Patience time.Duration
}

// NewHTTP returns a server with the limits set, to which the caller may add hooks.
func (s Shell) NewHTTP(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: ReadTimeout,
		ReadTimeout:       ReadTimeout + s.Patience, // A shorter one would cancel the request when it expires.
		WriteTimeout:      ReadTimeout + s.Patience,
		IdleTimeout:       IdleTimeout,
		MaxHeaderBytes:    MaxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
		// Otherwise net/http itself answers "OPTIONS *" with 200, which a proxy takes as an allow.
		DisableGeneralOptionsHandler: true,
	}
}

// RunHTTP is Run for an HTTP server.
func (s Shell) RunHTTP(ctx context.Context, server *http.Server, listener net.Listener) error {
	return s.Run(ctx,
		func() error { return server.Serve(listener) },
		func() { _ = server.Shutdown(context.WithoutCancel(ctx)) },
		func() { _ = server.Close() })
}

// Run serves until ctx ends. It then waits for the requests under way, and aborts them if they take
// longer than Patience.
func (s Shell) Run(ctx context.Context, serve func() error, drain, abort func()) error {
	ended := make(chan error, 1)
	go func() { ended <- serve() }()
	select {
	case err := <-ended:
		abort()
		return errors.Join(errors.New("a listener failed"), err)
	case <-ctx.Done():
	}
	timer := time.AfterFunc(s.Patience, func() {
		s.Log.Warn("requests were still under way, and were cut off", "after", s.Patience)
		abort()
	})
	defer timer.Stop()
	drain()
	<-ended
	return nil
}

// WriteJSON sends an answer that nobody may cache.
func WriteJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has left.
}
