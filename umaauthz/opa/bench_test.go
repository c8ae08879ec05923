package opa_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/opa"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// BenchmarkUncachedCheck sets a check beside one signature check and a raw request, whose body is
// ready-made and whose reply is only compared. The stand-in only signs the tokens.
func BenchmarkUncachedCheck(b *testing.B) {
	endpoint := testenv.OPA(b, examplePolicy()).URL + decisionPath
	issuer := umaauthztest.NewServer(b)
	var keys jose.JSONWebKeySet
	must(b, json.Unmarshal(issuer.JWKS(), &keys))
	mint := func() string {
		return issuer.Token(umaauthztest.User{Name: "bob", Email: "bob@example.com", Roles: []string{"chat_user"}})
	}
	token := mint()
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
	must(b, err)
	key := keys.Key(signed.Signatures[0].Header.KeyID)[0]
	body := []byte(`{"input":{"action":"query","resource":{"type":"rag","name":""},"claims":` + string(signed.UnsafePayloadWithoutVerification()) + `}}`)

	client := &http.Client{Transport: &http.Transport{DisableCompression: true}}
	defer client.CloseIdleConnections()
	floor := func(n int) {
		for range n {
			signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
			must(b, err)
			_, err = signed.Verify(key)
			must(b, err)
			response, err := client.Post(endpoint, "application/json", bytes.NewReader(body))
			must(b, err)
			reply, _ := io.ReadAll(response.Body)
			if _ = response.Body.Close(); !bytes.Contains(reply, []byte(`"allow":true`)) {
				b.Fatalf("OPA said %s", reply)
			}
		}
	}
	// An Authorizer remembers the claims of 10,000 tokens, so none of 12,000 lasts until its next turn.
	for _, c := range []struct {
		name   string
		tokens int
	}{{"token seen before", 1}, {"new token", 12_000}} {
		b.Run(c.name, func(b *testing.B) {
			tokens := make([]string, c.tokens)
			for i := range tokens {
				tokens[i] = mint()
			}
			cfg := issuer.Config()
			cfg.Backend = backendAt(b, opa.Config{Endpoint: endpoint})
			authz, next := authorizer(b, cfg), 0
			ratio.Report(b, 10, floor, func(n int) {
				for range n {
					next++
					if d := authz.Require(b.Context(), tokens[next%len(tokens)], "rag", "query"); !d.Allowed || d.Source != "opa" {
						b.Fatal(d)
					}
				}
			})
		})
	}
}
