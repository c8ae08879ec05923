package umaauthztest_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"go.uber.org/goleak"

	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

var bob = umaauthztest.User{Name: "bob"}

func serverForBob(t *testing.T) *umaauthztest.Server {
	t.Helper()
	kc := umaauthztest.NewServer(t)
	kc.Grant("bob", "rag#query")
	return kc
}

func query(kc *umaauthztest.Server, token string) call {
	return question(kc.Issuer(), kc.ResourceServerID, token, "rag#query")
}

// verify returns the token's claims if one of the server's published keys signed it.
func verify(t *testing.T, kc *umaauthztest.Server, token string) (map[string]any, error) {
	t.Helper()
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
	if err != nil {
		t.Fatal(err)
	}
	payload, err := signed.Verify(decode[jose.JSONWebKeySet](t, string(kc.JWKS())))
	if err != nil {
		return nil, err
	}
	return decode[map[string]any](t, string(payload)), nil
}

func TestTokenClaims(t *testing.T) {
	kc := umaauthztest.NewServer(t, umaauthztest.WithRealm("shop"), umaauthztest.WithResourceServerID("api"))
	token := kc.Token(umaauthztest.User{
		Name: "bob", Subject: "u1", Email: "bob@example.com", EmailVerified: true, Roles: []string{"admin"},
		TTL: time.Hour, Claims: map[string]any{"org": "acme", "preferred_username": nil, "sid": nil},
	})
	claims, err := verify(t, kc, token)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]any{
		"iss": kc.URL + "/realms/shop", "azp": "api", "typ": "Bearer", "sub": "u1", "org": "acme",
		"email": "bob@example.com", "email_verified": true, "realm_access": map[string]any{"roles": []any{"admin"}},
	} {
		if !reflect.DeepEqual(claims[name], want) {
			t.Errorf("%s is %v, want %v", name, claims[name], want)
		}
	}
	for _, name := range []string{"preferred_username", "sid"} {
		if _, kept := claims[name]; kept {
			t.Errorf("%s was not removed", name)
		}
	}
	if exp, _ := claims["exp"].(float64); time.Until(time.Unix(int64(exp), 0)).Round(time.Hour) != time.Hour {
		t.Errorf("exp is %v, want an hour from now", exp)
	}
	kc.Grant("bob", "rag#query")
	query(kc, token).expect(t, allowed)
}

func TestRefusedTokens(t *testing.T) {
	kc := serverForBob(t)
	loggedOut, kept := kc.Token(bob), kc.Token(bob)
	kc.Logout(loggedOut)
	with := func(claim string, value any) string {
		return kc.Token(umaauthztest.User{Name: "bob", Claims: map[string]any{claim: value}})
	}
	for name, token := range map[string]string{
		"logged out":     loggedOut,
		"expired":        kc.Token(umaauthztest.User{Name: "bob", TTL: -time.Nanosecond}),
		"not yet valid":  with("nbf", time.Now().Add(time.Hour).Unix()),
		"ID token":       with("typ", "ID"),
		"another issuer": with("iss", "https://sso.example.com/realms/caipe"),
	} {
		t.Run(name, func(t *testing.T) { query(kc, token).expect(t, badBearer) })
	}
	query(kc, kept).expect(t, allowed)
}

func TestServersShareNoKey(t *testing.T) {
	first, seen := serverForBob(t), map[string]bool{}
	for range 20 {
		kc := umaauthztest.NewServer(t)
		token := kc.Token(umaauthztest.User{Name: "bob", Claims: map[string]any{"iss": first.Issuer()}})
		query(first, token).expect(t, badBearer)
		for _, key := range decode[struct{ Keys []struct{ N string } }](t, string(kc.JWKS())).Keys {
			if seen[key.N] || len(key.N) != 342 { // 2,048 bits in base64
				t.Fatalf("a repeated or short modulus: %s", key.N)
			}
			seen[key.N] = true
		}
	}
}

func TestRevoke(t *testing.T) {
	kc := serverForBob(t)
	token := kc.Token(bob)
	query(kc, token).expect(t, allowed)
	kc.Revoke("bob", "rag#query")
	query(kc, token).expect(t, denied)
}

func TestKeyRotation(t *testing.T) {
	kc := serverForBob(t)
	old := kc.Token(bob)
	kc.RotateKey()
	fresh := kc.Token(bob)
	query(kc, old).expect(t, allowed)
	if _, err := verify(t, kc, old); err != nil {
		t.Errorf("the old key is no longer published: %v", err)
	}
	kc.DropOldKeys()
	query(kc, old).expect(t, badBearer)
	query(kc, fresh).expect(t, allowed)
	if _, err := verify(t, kc, old); err == nil {
		t.Error("the old key is still published")
	}
}

func TestDiscoveryLeadsToKeys(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	doc := decode[map[string]any](t, call{url: kc.Issuer() + "/.well-known/openid-configuration"}.send(t).body)
	if doc["issuer"] != kc.Issuer() || doc["token_endpoint"] != kc.Issuer()+tokenPath {
		t.Errorf("discovery: %v", doc)
	}
	call{url: fmt.Sprint(doc["jwks_uri"])}.expect(t, reply{200, string(kc.JWKS())})
	keys := decode[jose.JSONWebKeySet](t, string(kc.JWKS())).Keys
	if len(keys) != 2 || keys[0].Use != "enc" || keys[1].Use != "sig" || !keys[0].IsPublic() || !keys[1].IsPublic() {
		t.Errorf("want a public enc key and a public sig key, got %s", kc.JWKS())
	}
	if n := kc.KeyFetches(); n != 1 {
		t.Errorf("%d key fetches, want 1", n)
	}
}

func TestDownAndUp(t *testing.T) {
	kc := serverForBob(t)
	c := query(kc, kc.Token(bob))
	for range 20 {
		kc.Down()
		if _, err := c.try(t.Context()); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Fatalf("while down: %v, want a refused connection", err)
		}
		kc.Up()
		kc.Down() // before the server has begun to accept
		kc.Up()
		c.expect(t, allowed)
	}
}

// hang starts a request and returns once the server is sitting on it.
func hang(ctx context.Context, kc *umaauthztest.Server) <-chan error {
	kc.Hang()
	done := make(chan error, 1)
	go func() {
		got, err := query(kc, kc.Token(bob)).try(ctx)
		if err == nil && got != allowed {
			err = fmt.Errorf("answered %v", got)
		}
		done <- err
	}()
	for len(kc.Requests()) == 0 && len(done) == 0 {
		time.Sleep(time.Millisecond)
	}
	return done
}

func TestHang(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	t.Run("gives no answer", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		done := hang(ctx, serverForBob(t))
		time.AfterFunc(50*time.Millisecond, cancel)
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the caller's cancellation", err)
		}
	})
	t.Run("Up answers", func(t *testing.T) {
		kc := serverForBob(t)
		done := hang(t.Context(), kc)
		kc.Up()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Run("Down drops", func(t *testing.T) {
		kc := serverForBob(t)
		done := hang(t.Context(), kc)
		kc.Down()
		if _, dropped := errors.AsType[*url.Error](<-done); !dropped {
			t.Error("the connection was not dropped")
		}
	})
}

func TestReplyAndRequests(t *testing.T) {
	kc := serverForBob(t)
	token := kc.Token(bob)
	c := query(kc, token)
	kc.Down()
	kc.Reply(http.StatusServiceUnavailable, "starting")
	c.expect(t, reply{503, "starting"})
	call{url: kc.Issuer() + "/protocol/openid-connect/certs"}.expect(t, reply{200, string(kc.JWKS())})
	kc.Up()
	c.expect(t, allowed)

	seen := kc.Requests()
	if len(seen) != 2 {
		t.Fatalf("%d requests, want 2", len(seen))
	}
	if r := seen[1]; "http://"+r.Host+r.Path != c.url || r.Header.Get("Authorization") != "Bearer "+token || !reflect.DeepEqual(r.Form, c.form) {
		t.Errorf("recorded %v", r)
	}
}

func TestCleanupCloses(t *testing.T) {
	var addr string
	t.Run("owner", func(t *testing.T) { addr = strings.TrimPrefix(umaauthztest.NewServer(t).URL, "http://") })
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", addr)
	if err != nil {
		t.Fatalf("the address is still taken: %v", err)
	}
	_ = listener.Close()
}

// complaints is a testing.TB that counts errors in place of failing.
type complaints struct {
	testing.TB
	n int
}

func (c *complaints) Errorf(string, ...any) { c.n++ }

func TestMisuseFailsTheTest(t *testing.T) {
	for name, misuse := range map[string]func(*umaauthztest.Server){
		"no resource": func(kc *umaauthztest.Server) { kc.Grant("bob", "#query") },
		"no scope":    func(kc *umaauthztest.Server) { kc.Define("rag#") },
		"two scopes":  func(kc *umaauthztest.Server) { kc.Revoke("bob", "rag#query,admin") },
		"undefined":   func(kc *umaauthztest.Server) { kc.Share("bob", "doc:1#view") },
		"no status":   func(kc *umaauthztest.Server) { kc.Reply(0, "") },
		"not JSON":    func(kc *umaauthztest.Server) { kc.Token(umaauthztest.User{Claims: map[string]any{"c": func() {}}}) },
	} {
		tb := &complaints{TB: t}
		if misuse(umaauthztest.NewServer(tb)); tb.n != 1 {
			t.Errorf("%s: %d errors, want 1", name, tb.n)
		}
	}
}

func BenchmarkServerWithToken(b *testing.B) {
	for b.Loop() {
		kc := umaauthztest.NewServer(b)
		kc.Token(bob)
		kc.Down()
	}
}
