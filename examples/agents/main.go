// Command agents is a small service that routes.yaml guards. The same file is its access matrix:
//
//	go run ./agents &
//	rbacctl matrix run agents/routes.yaml --base-url http://127.0.0.1:8080 \
//		--personas ../testdata/personas.yaml --methods all --param id=my-agent
//
// It takes Keycloak's address and its other settings from the environment.
package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

//go:embed routes.yaml
var routesFile []byte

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
	handler, err := newHandler()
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
	return errors.Join(err, server.Shutdown(ctx), umaauthz.Shutdown(ctx)) // The last flushes the audit trail.
}

func newHandler() (http.Handler, error) {
	routes, err := httpauthz.ParseRoutes(routesFile)
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /api/agents", listAgents)
	mux.HandleFunc("GET /api/agents/{id}", showAgent)
	mux.HandleFunc("POST /api/agents/{id}/greet", greet)
	return httpauthz.Protect(routes, mux), nil
}

// listAgents shows each caller only what they may view.
func listAgents(w http.ResponseWriter, r *http.Request) {
	agents := []string{"my-agent", "other-agent"}
	pairs := make([]umaauthz.Pair, len(agents))
	for i, id := range agents {
		pairs[i] = umaauthz.Pair{Resource: "dynamic_agent:" + id, Scope: "view"}
	}
	visible := []string{}
	for i, d := range httpauthz.CheckAll(r.Context(), pairs) {
		if d.Reason == umaauthz.ReasonPDPUnavailable { // A shorter list would be a wrong answer.
			http.Error(w, "try again later", http.StatusServiceUnavailable)
			return
		}
		if d.Allowed {
			visible = append(visible, agents[i])
		}
	}
	reply(w, visible)
}

func showAgent(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	reply(w, map[string]any{"id": id, "editable": httpauthz.Check(r.Context(), "dynamic_agent:"+id, "manage").Allowed})
}

func greet(w http.ResponseWriter, r *http.Request) {
	reply(w, map[string]string{"from": r.PathValue("id"), "hello": httpauthz.CallerFrom(r.Context()).Email})
}

func reply(w http.ResponseWriter, body any) {
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(body); err != nil {
		log.Print(err)
	}
}
