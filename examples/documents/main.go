// Command documents is a small service whose users create, read, share and delete documents:
//
//	go run ./documents &
//	curl -H "Authorization: Bearer $TOKEN" -d 'Hello' http://127.0.0.1:8080/documents
//
// It takes its settings from the environment, and needs RBAC_SERVICE_CLIENT_SECRET. The documents are
// kept in memory, and who may use them is kept in Keycloak. All of the authorization is in access.go.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "the `address` to listen on")
	flag.Parse()
	if err := run(*listen); err != nil {
		log.Fatal(err)
	}
}

func run(listen string) error {
	cfg, err := umaauthz.ConfigFromEnv()
	if err != nil {
		return err
	}
	s, err := newService(cfg)
	if err != nil {
		return err
	}
	server := &http.Server{Addr: listen, Handler: s.routes(), ReadHeaderTimeout: 5 * time.Second}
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
	return errors.Join(err, server.Shutdown(ctx), s.authz.Close(ctx)) // The last flushes the audit trail.
}

func newService(cfg umaauthz.Config) (*service, error) {
	authz, err := umaauthz.New(cfg)
	if err != nil {
		return nil, err
	}
	store, err := objects.New(cfg, authz)
	return &service{authz: authz, store: store, texts: map[string][]byte{}}, err
}
