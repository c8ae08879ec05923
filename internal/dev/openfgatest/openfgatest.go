// Package openfgatest fills a real OpenFGA, such as testenv.OpenFGA, for tests.
package openfgatest

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// A Server is an OpenFGA's HTTP API, and its API token if it has one.
type Server struct{ URL, Token string }

// A Store is a store on a Server.
type Store struct {
	Server
	ID, ModelID string
}

// Personas makes a store of testdata/policies/openfga. subjects gives each persona's sub claim;
// a persona that it lacks goes by name.
func (s Server) Personas(t testing.TB, name string, subjects map[string]string) Store {
	t.Helper()
	store := s.NewStore(t, name, example(t, "model.json"))
	tuples := example(t, "tuples.json")
	for persona, subject := range subjects {
		tuples = strings.ReplaceAll(tuples, `"user:`+persona+`"`, `"user:`+subject+`"`)
	}
	s.Call(t, http.MethodPost, "/stores/"+store.ID+"/write", tuples)
	return store
}

func example(t testing.TB, file string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata", "policies", "openfga", file)) //nolint:gosec // Our own files.
	must(t, err)
	return string(text)
}

// NewStore makes a store with a model in JSON, or without one for "".
func (s Server) NewStore(t testing.TB, name, model string) Store {
	t.Helper()
	store := Store{Server: s}
	store.ID, _ = s.Call(t, http.MethodPost, "/stores", encode(t, map[string]string{"name": name}))["id"].(string)
	if model != "" {
		store.ModelID = store.WriteModel(t, model)
	}
	return store
}

// WriteModel returns the new model's id.
func (s Store) WriteModel(t testing.TB, model string) string {
	t.Helper()
	id, _ := s.Call(t, http.MethodPost, "/stores/"+s.ID+"/authorization-models", model)["authorization_model_id"].(string)
	return id
}

// Write adds tuples, each as "USER RELATION OBJECT" or "USER RELATION OBJECT CONDITION".
func (s Store) Write(t testing.TB, tuples ...string) {
	t.Helper()
	const perRequest = 100
	var keys []any
	for i, tuple := range tuples {
		words := strings.Fields(tuple)
		key := map[string]any{"user": words[0], "relation": words[1], "object": words[2]}
		if len(words) > 3 {
			key["condition"] = map[string]string{"name": words[3]}
		}
		if keys = append(keys, key); len(keys) == perRequest || i == len(tuples)-1 {
			s.Call(t, http.MethodPost, "/stores/"+s.ID+"/write", encode(t, map[string]any{"writes": map[string]any{"tuple_keys": keys}}))
			keys = nil
		}
	}
}

// Env returns the settings that point the library or rbacctl at the store.
func (s Store) Env() map[string]string {
	return map[string]string{settings.Provider: "openfga", settings.OpenFGAURL: s.URL, settings.OpenFGAStoreID: s.ID, settings.OpenFGAToken: s.Token}
}

// Call sends a request that must succeed, and returns its JSON.
func (s Server) Call(t testing.TB, method, path, body string) (reply map[string]any) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, s.URL+path, strings.NewReader(body))
	must(t, err)
	request.Close = true // Leave no connection for a leak check to find.
	if s.Token != "" {
		request.Header.Set("Authorization", "Bearer "+s.Token)
	}
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode >= 300 {
		t.Fatalf("%s %s: %s: %s", method, path, response.Status, data)
	}
	if len(bytes.TrimSpace(data)) > 0 {
		must(t, json.Unmarshal(data, &reply))
	}
	return reply
}

func encode(t testing.TB, value any) string {
	t.Helper()
	encoded, err := json.Marshal(value)
	must(t, err)
	return string(encoded)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
