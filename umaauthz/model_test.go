package umaauthz_test

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/umaauthz"
)

// A situation is one row of the contract's answer table.
type situation struct {
	status int // 0 refuses every connection, and -1 answers none
	body   string
	want   string
	outage bool
}

var situations = []situation{
	{200, `{"result":true}`, "OK keycloak", false},
	{200, `{"result":true}`, "OK keycloak", false},
	{200, `{"result":false}`, denied, false},
	{403, `{"error":"access_denied","error_description":"not_authorized"}`, denied, false},
	{400, `{"error":"invalid_scope"}`, denied, false},
	{400, `{"error":"invalid_grant"}`, "DENY_INVALID_TOKEN keycloak", false},
	{401, ``, "DENY_INVALID_TOKEN keycloak", false},
	{400, `{"error":"invalid_request"}`, unavailable, false},
	{403, `{"error":"access_denied","error_description":"Realm not enabled"}`, unavailable, false},
	{200, `<html>`, unavailable, false},
	{429, ``, unavailable, false},
	{500, ``, unavailable, true},
	{0, ``, unavailable, true},
	{-1, ``, unavailable, true},
}

const modelIssuer = "http://127.0.0.1:1/realms/caipe"

// A scriptedKeycloak is an http.RoundTripper, because sockets do not follow synctest's clock.
type scriptedKeycloak struct {
	now  atomic.Pointer[situation]
	jwks []byte
}

func (k *scriptedKeycloak) RoundTrip(r *http.Request) (*http.Response, error) {
	now := k.now.Load()
	status, body := now.status, now.body
	switch {
	case status == 0:
		return nil, &net.OpError{Op: "dial", Err: io.EOF}
	case status < 0:
		<-r.Context().Done()
		return nil, r.Context().Err()
	case strings.HasSuffix(r.URL.Path, "/certs"):
		status, body = 200, string(k.jwks)
	case r.Method == http.MethodGet:
		status, body = 200, `{"issuer":"`+modelIssuer+`"}`
	}
	return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}, nil
}

// A modelToken is a token with the truth about it.
type modelToken struct {
	text                            string
	expires                         time.Time
	sound, genuine, listed, isAdmin bool
}

func randomToken(t *testing.T, random *rand.Rand, key, otherKey ed25519.PrivateKey) modelToken {
	token := modelToken{
		expires: time.Now().Add(time.Duration(random.IntN(400)) * time.Second).Truncate(time.Second),
		sound:   true, genuine: true, isAdmin: random.IntN(2) == 0,
	}
	named, verified := random.IntN(3) == 0, random.IntN(4) > 0
	token.listed = named && verified
	said := map[string]any{
		"jti": random.Int32(), "iss": modelIssuer, "typ": "Bearer", "exp": token.expires.Unix(), "email_verified": verified,
		"email":        map[bool]string{true: "Root@example.com", false: "user@example.com"}[named],
		"realm_access": map[string]any{"roles": []string{map[bool]string{true: "admin", false: "user"}[token.isAdmin]}},
	}
	switch random.IntN(10) {
	case 0:
		key, token.genuine = otherKey, false
	case 1:
		said["typ"], token.genuine = "ID", false
	case 2:
		said["iss"], token.genuine = modelIssuer+"2", false
	case 3:
		token.sound = false
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: jose.JSONWebKey{Key: key, KeyID: "k"}}, nil)
	must(t, err)
	payload, _ := json.Marshal(said)
	signed, err := signer.Sign(payload)
	must(t, err)
	if token.text, _ = signed.CompactSerialize(); !token.sound {
		token.text += "\n"
	}
	return token
}

// contractSays is the contract, less the cache.
func contractSays(token modelToken, pair string, now situation, at time.Time) string {
	trusted := token.genuine && at.Before(token.expires)
	switch {
	case strings.Contains(pair, ","):
		return "DENY_RESOURCE_UNKNOWN local"
	case !token.sound:
		return "DENY_INVALID_TOKEN local"
	case strings.HasPrefix(now.want, "OK"), strings.HasPrefix(now.want, "DENY_INVALID_TOKEN"):
		return now.want
	case trusted && token.listed:
		return bootstrap
	case trusted && now.outage && token.isAdmin && strings.HasPrefix(pair, "admin_ui#"):
		return fellBack
	}
	return now.want
}

func TestTheDecisionPathFollowsAPlainModelOfTheContract(t *testing.T) {
	seen, rules := map[string]int{}, tempFile(t, adminRule)
	for seed := range uint64(40) {
		synctest.Test(t, func(t *testing.T) { followModel(t, seed, rules, seen) })
	}
	if len(seen) != 9 {
		t.Errorf("not every reason and source came up: %v", seen)
	}
}

func followModel(t *testing.T, seed uint64, rules string, seen map[string]int) {
	random := rand.New(rand.NewPCG(seed, 0))
	key, otherKey := ed25519.NewKeyFromSeed(make([]byte, 32)), ed25519.NewKeyFromSeed([]byte(strings.Repeat("x", 32)))
	server := &scriptedKeycloak{}
	server.jwks, _ = json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public(), KeyID: "k"}}})
	server.now.Store(&situations[0])
	s := start(t, umaauthz.Config{
		KeycloakURL: "http://127.0.0.1:1", ResourceServerID: "api", HTTPClient: &http.Client{Transport: server},
		FallbackConfigPath: rules, BootstrapAdminEmails: []string{"root@example.com"},
	})
	synctest.Wait()
	tokens := make([]modelToken, 3)
	for i := range tokens {
		tokens[i] = randomToken(t, random, key, otherKey)
	}
	stored := map[string]time.Time{}
	var decided []string
	for step := range 200 {
		at := random.IntN(len(tokens))
		switch random.IntN(16) {
		case 0:
			tokens[at] = randomToken(t, random, key, otherKey)
		case 1:
			time.Sleep(time.Duration(random.IntN(40_000)) * time.Millisecond)
		case 2, 3, 4:
			server.now.Store(&situations[random.IntN(len(situations))])
			time.Sleep(7 * time.Second) // for a probe that hangs to end, and the breaker to close
		case 5:
			s.Forget(tokens[at].text)
			for entry := range stored {
				if strings.HasPrefix(entry, tokens[at].text) {
					delete(stored, entry)
				}
			}
		}
		token, pair := tokens[at], []string{"admin_ui#view", "admin_ui#view", "rag#query", "other#view", "rag#a,b"}[random.IntN(5)]
		resource, scope, _ := strings.Cut(pair, "#")
		began := time.Now()
		var d umaauthz.Decision
		if step%3 == 0 {
			d = s.CheckAll(t.Context(), umaauthz.Request{Token: token.text}, pairsOf(pair))[0]
		} else {
			d = s.Require(t.Context(), token.text, resource, scope)
		}
		got, want := fmt.Sprint(d.Reason, " ", d.Source), contractSays(token, pair, *server.now.Load(), time.Now())

		// In the last tenth of the TTL an entry may or may not be there.
		age := began.Sub(stored[token.text+pair])
		if began.Before(token.expires) && (age < 54*time.Second || age < time.Minute && got == "OK cache") {
			want = "OK cache"
		}
		if want == "OK keycloak" {
			stored[token.text+pair] = began
		}
		if got != want || d.Allowed != strings.HasPrefix(want, "OK") {
			t.Fatalf("seed %d, step %d: %s for %+v in %+v: got %s, want %s", seed, step, pair, token, *server.now.Load(), d, want)
		}
		seen[got]++
		decided = append(decided, got)
	}
	events := s.trail()
	if len(events) != len(decided) {
		t.Fatalf("seed %d: %d events for %d decisions", seed, len(events), len(decided))
	}
	for i, event := range events {
		if event.Reason+" "+event.PDP != decided[i] {
			t.Fatalf("seed %d: event %d is %+v, and the decision was %s", seed, i, event, decided[i])
		}
	}
}
