//go:build unix

package chaos_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	_ "github.com/umaauthz/rbac/umaauthz/local"
	_ "github.com/umaauthz/rbac/umaauthz/valkey"
)

// A replica is an Authorizer, with a record of its answers and of what Keycloak told it.
type replica struct {
	name    string
	mode    umaauthz.SyncMode
	relayed bool
	authz   *umaauthz.Authorizer
	sync    func() *umaauthz.SyncStatus
	wire    http.Transport

	mu       sync.Mutex
	words    map[string]time.Time // by token: when the latest request was sent in which Keycloak accepted it
	verdicts []verdict            // in the order of their answers
}

func (r *fleetRun) newReplica(name string, cfg umaauthz.Config) *replica {
	p := &replica{name: name, mode: cfg.Sync, relayed: cfg.SyncURL != "", words: map[string]time.Time{}}
	cfg.KeycloakURL, cfg.Realm, cfg.ResourceServerID = r.crowd.URL, r.crowd.Name, r.crowd.ResourceServerID
	cfg.Timeout, cfg.HTTPClient, cfg.Logger = checkTimeout, &http.Client{Transport: p}, slog.New(slog.DiscardHandler)

	// In an outage, this rule lets in every token that is not known to be revoked.
	resource, _ := testenv.CrowdPair(0)
	rules := fmt.Sprintf(`{"version": 1, "pdp_unavailable_fallback": {%q: {"mode": "realm_role", "role": %q}}}`, resource, testenv.CrowdRole)
	cfg.FallbackConfigPath = filepath.Join(r.TempDir(), "fallback.json")
	must(r, os.WriteFile(cfg.FallbackConfigPath, []byte(rules), 0o600))

	var err error
	p.authz, err = umaauthz.New(cfg)
	must(r, err)
	r.Cleanup(func() { must(r, p.authz.Close(context.Background())); p.wire.CloseIdleConnections() })
	p.sync = func() *umaauthz.SyncStatus { return p.authz.Status().Sync }
	return p
}

// RoundTrip notes Keycloak's words on the wire, so that the oracle need not believe the replica about them.
func (p *replica) RoundTrip(request *http.Request) (*http.Response, error) {
	sent := time.Now()
	reply, err := p.wire.RoundTrip(request)
	if err == nil && (reply.StatusCode == http.StatusOK || reply.StatusCode == http.StatusForbidden) {
		token := strings.TrimPrefix(request.Header.Get("Authorization"), "Bearer ")
		p.mu.Lock()
		defer p.mu.Unlock()
		if sent.After(p.words[token]) {
			p.words[token] = sent
		}
	}
	return reply, err
}

func (p *replica) ask(h *holder) {
	v := verdict{holder: h, through: p.sync().Through, sent: time.Now()}
	v.Decision = p.authz.Require(context.Background(), h.Token, h.Resource, h.Scope)
	v.throughAfter = p.sync().Through
	p.mu.Lock()
	defer p.mu.Unlock()
	v.word, v.answered = p.words[h.Token], time.Now()
	p.verdicts = append(p.verdicts, v)
}

// since returns the verdicts that were given after a time.
func (p *replica) since(after time.Time) []verdict {
	p.mu.Lock()
	defer p.mu.Unlock()
	first, _ := slices.BinarySearchFunc(p.verdicts, after, func(v verdict, t time.Time) int { return v.answered.Compare(t) })
	return slices.Clip(p.verdicts[first:])
}
