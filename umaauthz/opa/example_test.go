package opa_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/opa"
)

// authZEN asks an engine that has the OpenID AuthZEN evaluation API.
func authZEN(baseURL string) (*opa.Backend, error) {
	return opa.New(opa.Config{
		Name:     "authzen",
		Endpoint: baseURL + "/access/v1/evaluation",
		Body: func(q umaauthz.Query) (any, error) {
			kind, id, _ := strings.Cut(q.Resource, ":")
			return map[string]any{
				"subject":  map[string]any{"type": "user", "id": q.Subject},
				"resource": map[string]any{"type": kind, "id": id},
				"action":   map[string]any{"name": q.Scope},
			}, nil
		},
		Read: func(reply []byte) (umaauthz.Answer, error) {
			var fields map[string]any
			err := json.Unmarshal(reply, &fields)
			return umaauthz.Answer{Allowed: fields["decision"] == true}, err
		},
	})
}

func TestAnotherEngineConforms(t *testing.T) {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /access/v1/evaluation", func(w http.ResponseWriter, r *http.Request) {
		var asked map[string]map[string]string
		_ = json.NewDecoder(r.Body).Decode(&asked)
		words := []string{asked["subject"]["id"], asked["action"]["name"], asked["resource"]["type"], asked["resource"]["id"]}
		_ = json.NewEncoder(w).Encode(map[string]bool{"decision": strings.Join(words, " ") == "u1 view agent a1"})
	})
	engine := httptest.NewServer(mux)
	defer engine.Close()

	conform(t, engine.URL, umaauthz.Request{Claims: map[string]any{"sub": "u1"}},
		[]umaauthz.Pair{{Resource: "agent:a1", Scope: "view"}}, []umaauthz.Pair{{Resource: "agent:a2", Scope: "view"}},
		umaauthz.Config{}, authZEN)
}
