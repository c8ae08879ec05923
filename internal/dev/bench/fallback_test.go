package bench

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"math/big"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// BenchmarkFallback needs no real Keycloak: behind an open breaker, checks send it nothing.
func BenchmarkFallback(b *testing.B) {
	// Signing is slow, so the tokens are few. Going round more of them than are remembered makes each one new.
	const remembered, distinct = 100, 300
	server := umaauthztest.NewServer(b)
	tokens := make([]string, distinct)
	for n := range tokens {
		tokens[n] = server.Token(admin)
	}
	cfg := server.Config()
	cfg.FallbackConfigPath, cfg.Timeout, cfg.CacheMaxSize = testenv.ExtrasPath(), time.Second, remembered
	a := open(b, cfg)
	await(b, "the keys arrived", func() bool { return a.Status().Keys.Count > 0 })
	verify := verifying(b, server.JWKS(), tokens[0])
	server.Hang()
	defer server.Up()
	expect(b, a, tokens[0], umaauthz.SourceLocal)
	await(b, "the breaker opened", func() bool { return a.Status().Backend.BreakerOpen })

	report := func(b *testing.B, tokens []string) {
		next := 0
		ratio.Report(b, 20, verify, func(n int) {
			for range n {
				if d := a.Require(context.Background(), tokens[next%len(tokens)], resource, scope); d.Reason != umaauthz.ReasonRoleFallback {
					b.Fatal(d)
				}
				next++
			}
		})
	}
	b.Run("SeenToken", func(b *testing.B) { report(b, tokens[:1]) })
	b.Run("NewToken", func(b *testing.B) { report(b, tokens) })
}

// verifying hashes a token and checks its signature. All decoding is done beforehand.
func verifying(b *testing.B, jwks []byte, token string) func(int) {
	decode := func(text string) []byte {
		raw, err := base64.RawURLEncoding.DecodeString(text)
		must(b, err)
		return raw
	}
	var set struct{ Keys []struct{ Use, N, E string } }
	must(b, json.Unmarshal(jwks, &set))
	var key rsa.PublicKey
	for _, k := range set.Keys {
		if k.Use == "sig" {
			key = rsa.PublicKey{N: new(big.Int).SetBytes(decode(k.N)), E: int(new(big.Int).SetBytes(decode(k.E)).Int64())}
		}
	}
	text, encoded := signed(token)
	input, signature := []byte(text), decode(encoded)
	return func(n int) {
		for range n {
			sum := sha256.Sum256(input)
			must(b, rsa.VerifyPKCS1v15(&key, crypto.SHA256, sum[:], signature))
		}
	}
}
