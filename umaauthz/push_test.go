package umaauthz_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

// A slowPolicy is a Keycloak that is up, but never ends a decision.
type slowPolicy struct{}

func (slowPolicy) RoundTrip(r *http.Request) (*http.Response, error) {
	if _, _, pushed := r.BasicAuth(); pushed {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	return http.DefaultTransport.RoundTrip(r)
}

func TestPushedAttributesCannotOpenTheFallback(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	cfg.PushAttributes, cfg.UnsafeTrustTokens, cfg.FallbackConfigPath = true, true, tempFile(t, adminRule)
	req := umaauthz.Request{Token: server.Token(alice), Resource: "admin_ui", Scope: "view", Attributes: map[string]any{"region": "aaaa"}}
	ask := func(cfg umaauthz.Config, want string) {
		t.Helper()
		expect(t, start(t, cfg).Check(t.Context(), req), want)
		for _, d := range start(t, cfg).CheckAll(t.Context(), req, []umaauthz.Pair{{Resource: "admin_ui", Scope: "view"}, {Resource: "admin_ui", Scope: "admin"}}) {
			expect(t, d, want)
		}
	}

	slow := cfg
	slow.Timeout, slow.HTTPClient = 100*time.Millisecond, &http.Client{Transport: slowPolicy{}}
	ask(slow, unavailable)
	for _, status := range []int{http.StatusInternalServerError, http.StatusGatewayTimeout} {
		server.Reply(status, "")
		ask(cfg, unavailable)
	}
	server.Down()
	ask(cfg, fellBack)
}
