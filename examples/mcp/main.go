// Command mcp is a small MCP server on the official Go SDK, which mcp.yaml guards tool by tool:
//
//	go run ./mcp
//
// It takes Keycloak's address and its other settings from the environment. The rules suit the development
// realm, once the client that logs in has an audience mapper for their url. See docs/mcp.md.
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/mcpauthz"
)

//go:embed mcp.yaml
var rulesFile []byte

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "the `address` to listen on")
	flag.Parse()
	if err := run(*listen); err != nil {
		log.Fatal(err)
	}
}

func run(listen string) error {
	if _, err := umaauthz.Default(); err != nil {
		return err
	}
	handler, err := newHandler(newServer())
	if err != nil {
		return err
	}
	server := &http.Server{Addr: listen, Handler: handler, ReadHeaderTimeout: 5 * time.Second}
	signalled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	failed := make(chan error, 1)
	go func() { failed <- server.ListenAndServe() }()
	select {
	case err = <-failed:
	case <-signalled.Done():
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	// Shutdown would wait for the clients' open streams.
	return errors.Join(err, server.Close(), umaauthz.Shutdown(ctx)) // The last flushes the audit trail.
}

func newHandler(server *mcp.Server) (http.Handler, error) {
	options := &mcp.StreamableHTTPOptions{Stateless: true} // Revision 2026-07-28 needs it.
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, options)

	rules, err := mcpauthz.ParseRules(rulesFile)
	if err != nil {
		return nil, err
	}
	return mcpauthz.Protect(rules, handler), nil
}
