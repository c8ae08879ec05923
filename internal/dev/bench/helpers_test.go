package bench

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

const (
	resource, scope = "admin_ui", "view"
	cacheSize       = 10_000 // the default
	turn            = 1000   // operations of about a microsecond
)

func must(b *testing.B, err error) {
	if err != nil {
		b.Helper()
		b.Fatal(err)
	}
}

func open(b *testing.B, cfg umaauthz.Config) *umaauthz.Authorizer {
	b.Helper()
	cfg.Logger = slog.New(slog.DiscardHandler)
	if cfg.FallbackConfigPath == "" {
		cfg.FallbackConfigPath = os.DevNull
	}
	a, err := umaauthz.New(cfg)
	must(b, err)
	b.Cleanup(func() { must(b, a.Close(context.Background())) })
	return a
}

// expect makes a check, and ends a benchmark that would measure another path than it says.
func expect(b *testing.B, a *umaauthz.Authorizer, token string, source umaauthz.Source) {
	if d := a.Require(context.Background(), token, resource, scope); !d.Allowed || d.Source != source {
		b.Fatalf("want an allow from %s, got %v", source, d)
	}
}

func await(b *testing.B, what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatal("waited in vain until " + what)
		}
	}
}

// admin gets a stand-in's token as long as a real one.
var admin = umaauthztest.User{
	Name: testenv.Alice, Email: testenv.Alice + "@example.com", EmailVerified: true, TTL: time.Hour,
	Roles: []string{"admin", "chat_user", "offline_access", "uma_authorization"},
}

// sampleToken is a real Keycloak's where there is one, and else a stand-in's.
func sampleToken(b *testing.B) string {
	if os.Getenv("UMAAUTHZ_TEST_KEYCLOAK_URL") == "" {
		return umaauthztest.NewServer(b).Token(admin)
	}
	return testenv.Keycloak(b).Personas(b).Token(b, testenv.Alice)
}

// variant is another token with the same length and claims. Its signature is void.
func variant(token string, n int) string {
	const digits = 12
	return fmt.Sprintf("%s%0*d", token[:len(token)-digits], digits, n)
}

// yes stands in for a Keycloak that allows everything, to fill a cache quickly. A hit never reaches it.
type yes struct{}

func (yes) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: "yes", InProcess: true, VerifiesTokens: true}
}

func (yes) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{Allowed: true}, nil
}

func openOnYes(b *testing.B, cfg umaauthz.Config) *umaauthz.Authorizer {
	cfg.Backend, cfg.NameRules, cfg.CacheTTL = yes{}, umaauthz.NameRulesContract, time.Hour
	return open(b, cfg)
}

// fill fills a cache with variants of a token, and returns them.
func fill(b *testing.B, a *umaauthz.Authorizer, token string) []string {
	tokens := make([]string, cacheSize)
	for n := range tokens {
		tokens[n] = variant(token, n)
		expect(b, a, tokens[n], umaauthz.SourceLocal)
	}
	if entries := a.Status().CacheEntries; entries != cacheSize {
		b.Fatalf("the cache has %d entries", entries)
	}
	return tokens
}

// signed splits a token into what was signed and the signature.
func signed(token string) (input, signature string) {
	dot := strings.LastIndexByte(token, '.')
	return token[:dot], token[dot+1:]
}
