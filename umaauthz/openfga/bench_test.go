package openfga

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// BenchmarkUncachedCheck's floor is a prepared request to the same server, and one bare RSA
// verification. With new tokens, every check verifies and parses one as well.
func BenchmarkUncachedCheck(b *testing.B) {
	store, issuer := start(b).Personas(b, "personas", nil), umaauthztest.NewServer(b)
	newToken := func(id string) string {
		return issuer.Token(umaauthztest.User{Name: "bob", Subject: testenv.Bob, Claims: map[string]any{"jti": id}})
	}
	verify, client := verifier(b, issuer, newToken("floor")), &http.Client{Transport: &http.Transport{DisableCompression: true}}
	defer client.CloseIdleConnections()
	floor := func(n int) {
		for range n {
			verify()
			response, err := client.Post(store.URL+"/stores/"+store.ID+"/check", "application/json",
				strings.NewReader(`{"tuple_key":{"user":"user:bob_chat_user","relation":"query","object":"rag:_"}}`))
			must(b, err)
			body, err := io.ReadAll(response.Body)
			if response.Body.Close(); err != nil || !strings.Contains(string(body), "true") {
				b.Fatalf("%s, %v", body, err)
			}
		}
	}
	const turn = 10
	for _, name := range []string{"known token", "new tokens"} {
		b.Run(name, func(b *testing.B) {
			cfg := issuer.Config()
			cfg.DisableCache = true
			var tokens []string
			for _, id := range numbered("%d", map[string]int{"known token": 1, "new tokens": 100 * turn}[name]) {
				tokens = append(tokens, newToken(id))
			}
			backend, used := open(b, at(store)), 0
			var authz *umaauthz.Authorizer
			ratio.Report(b, turn, floor, func(n int) {
				for range n {
					// A new Authorizer has seen no token. The median leaves out the turn that builds it.
					if authz == nil || len(tokens) > 1 && used%len(tokens) == 0 {
						authz = authorizer(b, cfg, backend)
					}
					d := authz.Check(b.Context(), umaauthz.Request{Token: tokens[used%len(tokens)], Resource: "rag", Scope: "query"})
					if used++; !d.Allowed || d.Source != "openfga" {
						b.Fatalf("%+v", d)
					}
				}
			})
		})
	}
}

func verifier(b *testing.B, issuer *umaauthztest.Server, token string) func() {
	var set jose.JSONWebKeySet
	must(b, json.Unmarshal(issuer.JWKS(), &set))
	dot := strings.LastIndex(token, ".")
	signature, err := base64.RawURLEncoding.DecodeString(token[dot+1:])
	must(b, err)
	for _, key := range set.Keys {
		if public, ok := key.Key.(*rsa.PublicKey); ok && key.Use == "sig" {
			return func() {
				sum := sha256.Sum256([]byte(token[:dot]))
				must(b, rsa.VerifyPKCS1v15(public, crypto.SHA256, sum[:], signature))
			}
		}
	}
	b.Fatal("the issuer has no RSA signing key")
	return nil
}
