package wire

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/keycloak"
)

// A busy Keycloak may take longer over the keys than a helper gets to ask for them.
func TestSlowKeysAreAwaited(t *testing.T) {
	arrived := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		arrived <- r.Host + r.URL.Path
		time.Sleep(200 * time.Millisecond)
	}))
	defer server.Close()
	address, _ := url.Parse(server.URL + "/auth")
	proxy, err := Start(Upstream{URL: address, Host: "sso.example.com", Transport: server.Client().Transport})
	if err != nil {
		t.Fatal(err)
	}
	defer proxy.Close()
	if proxy.AwaitKeys(t.Context(), time.Millisecond, time.Minute) {
		t.Error("keys were reported before any fetch")
	}

	go func() {
		if reply, err := http.Get(proxy.URL + "/realms/r" + keycloak.KeysPath); err == nil {
			reply.Body.Close()
		}
	}()
	if got, want := <-arrived, "sso.example.com/auth/realms/r"+keycloak.KeysPath; got != want {
		t.Errorf("Keycloak was asked for %s, want %s", got, want)
	}
	if !proxy.AwaitKeys(t.Context(), 100*time.Millisecond, time.Minute) {
		t.Error("a fetch under way was not awaited")
	}
	if requests, err := proxy.Take(); len(requests) > 0 || err != nil {
		t.Errorf("the fetch was recorded as %v, %v", requests, err)
	}
}

func TestAProbeIsNoPermissionRequest(t *testing.T) {
	proxy, err := Start(Upstream{})
	if err != nil {
		t.Fatal(err)
	}
	defer proxy.Close()
	proxy.Set(Condition{Hang: true}) // The probe then goes on to the token endpoint.
	client, err := keycloak.New(keycloak.Options{URL: proxy.URL})
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 400*time.Millisecond)
	defer cancel()
	_ = client.Probe(ctx)
	proxy.Set(Condition{Status: http.StatusServiceUnavailable})
	_, _ = client.PostToken(t.Context(), "a-token", nil)
	if requests, _ := proxy.Take(); len(requests) != 1 || requests[0].Header.Get("Authorization") == "" {
		t.Errorf("want only the request with a token, got %v", requests)
	}
}
