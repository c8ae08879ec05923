package umaauthz_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/umaauthz/rbac/umaauthz"
)

// A slowKeycloak works on one request at a time, in order, even on those whose client has left. Its
// documents wait in the same line. It is an http.RoundTripper, so that it follows synctest's clock.
type slowKeycloak struct {
	jwks              []byte
	honest, denied    string // tokens; it rejects all others but the greedy user's
	greedy            string
	hung, noDiscovery atomic.Bool

	mu        sync.Mutex
	each      time.Duration
	busyUntil time.Time
	served    map[string]int // decisions, by who asked
}

var floodKey = ed25519.NewKeyFromSeed(make([]byte, 32))

func signedFor(t *testing.T, sub string) string {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: jose.JSONWebKey{Key: floodKey, KeyID: "k"}}, nil)
	must(t, err)
	signed, err := signer.Sign(fmt.Appendf(nil, `{"iss":%q,"typ":"Bearer","exp":%d,"sub":%q,"realm_access":{"roles":["admin"]}}`,
		modelIssuer, time.Now().Unix()+3600, sub))
	must(t, err)
	token, _ := signed.CompactSerialize()
	return token
}

// startSlow gives checks one second. With rules, the denied user would pass in an outage.
func startSlow(t *testing.T, each time.Duration, rules string) (*service, *slowKeycloak) {
	k := &slowKeycloak{
		each: each, served: map[string]int{},
		honest: signedFor(t, "honest"), denied: signedFor(t, "denied"), greedy: signedFor(t, "greedy"),
	}
	k.jwks, _ = json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: floodKey.Public(), KeyID: "k"}}})
	return start(t, umaauthz.Config{
		KeycloakURL: "http://127.0.0.1:1", ResourceServerID: "api", HTTPClient: &http.Client{Transport: k},
		Timeout: time.Second, DisableCache: true, MaxInFlight: 1000, FallbackConfigPath: tempFile(t, rules),
	}), k
}

func (k *slowKeycloak) RoundTrip(r *http.Request) (*http.Response, error) {
	status, body, who := 400, `{"error":"invalid_grant"}`, "rejected"
	switch token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "); {
	case strings.HasSuffix(r.URL.Path, "/certs"):
		status, body, who = 200, string(k.jwks), "documents"
	case r.Method == http.MethodGet:
		status, body, who = 200, `{"issuer":"`+modelIssuer+`"}`, "documents"
	case token == k.honest:
		status, body, who = 200, `{"result":true}`, "honest"
	case token == k.denied, token == k.greedy:
		status, body, who = 200, `{"result":false}`, "denied"
	}
	wait := time.Hour
	if !k.hung.Load() && (!k.noDiscovery.Load() || r.Method != http.MethodGet) {
		k.mu.Lock()
		k.busyUntil = time.Now().Add(max(time.Until(k.busyUntil), 0) + k.each)
		wait = time.Until(k.busyUntil)
		k.served[who]++
		k.mu.Unlock()
	}
	select {
	case <-time.After(wait):
		if !k.hung.Load() {
			return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}, nil
		}
		<-r.Context().Done()
	case <-r.Context().Done():
	}
	return nil, r.Context().Err()
}

// flood has 300 clients make distinct checks until it is stopped.
func (s *service) flood(token func(n int64) string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var all sync.WaitGroup
	var sent atomic.Int64
	for n := 100; n < 400; n++ {
		all.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Duration(n) * time.Millisecond) {
				id := sent.Add(1)
				s.Require(ctx, token(id), fmt.Sprint("doc_", id), "view")
			}
		})
	}
	return func() { cancel(); all.Wait() }
}

// floods are the tokens of each kind of flood. The forged ones name the honest user.
func floods(k *slowKeycloak) map[string]func(int64) string {
	forged := k.honest + "AAAA" // Its signature fails quickly, which matters under the race detector.
	return map[string]func(int64) string{
		"junk":     func(n int64) string { return fmt.Sprint("junk-", n) },
		"forged":   func(int64) string { return forged },
		"one user": func(int64) string { return k.greedy },
	}
}

func eachFlood(t *testing.T, rules string, test func(t *testing.T, s *service, k *slowKeycloak)) {
	for _, kind := range []string{"junk", "forged", "one user"} {
		t.Run(kind, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, k := startSlow(t, 10*time.Millisecond, rules)
				defer s.flood(floods(k)[kind])()
				synctest.Wait()
				test(t, s, k)
			})
		})
	}
}

func TestAFloodCostsOtherUsersNoAnswer(t *testing.T) {
	// Without rules, nothing has fetched the signing keys when the flood begins.
	for _, rules := range []string{adminRule, ""} {
		eachFlood(t, rules, func(t *testing.T, s *service, k *slowKeycloak) {
			for range 15 {
				s.expect(k.honest, "admin_ui#view", "OK keycloak")
				s.expect(k.denied, "admin_ui#view", denied)
			}
			if strings.Contains(s.logged(), "is down") {
				t.Error("the breaker opened")
			}
		})
	}
}

func TestUnverifiedTokensGetASmallPartOfTheEngine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, k := startSlow(t, 10*time.Millisecond, adminRule)
		s.awaitKeys()
		defer s.flood(floods(k)["forged"])()
		defer s.flood(floods(k)["one user"])()
		time.Sleep(3 * time.Second)
		k.mu.Lock()
		defer k.mu.Unlock()
		if junk, user := k.served["rejected"], k.served["denied"]; junk < 10 || junk > user/2 || junk+user < 290 || junk+user > 350 {
			t.Errorf("an engine that can do 300 got %d forged and %d valid requests", junk, user)
		}
	})
}

func TestATimeOutThatOurLoadCausedIsNoOutage(t *testing.T) {
	for _, slower := range []time.Duration{4, 10} {
		eachFlood(t, adminRule, func(t *testing.T, s *service, k *slowKeycloak) {
			time.Sleep(2 * time.Second)
			k.mu.Lock()
			k.each *= slower // What is in flight is now more than it can answer in time.
			k.mu.Unlock()
			var all sync.WaitGroup
			for n := range 40 {
				all.Go(func() {
					if d := s.Require(t.Context(), k.denied, "admin_ui", "s"+strings.Repeat("x", n)); d.Allowed || d.Outage {
						t.Errorf("%d times slower: got %s", slower, d)
					}
				})
				time.Sleep(100 * time.Millisecond)
			}
			all.Wait()
			s.expect(k.honest, "admin_ui#view", "OK keycloak")
			if strings.Contains(s.logged(), "is down") {
				t.Error("the breaker opened")
			}
		})
	}
}

func TestAHungEngineIsAnOutageAsSoonInAFloodAsWithout(t *testing.T) {
	eachFlood(t, adminRule, func(t *testing.T, s *service, k *slowKeycloak) {
		time.Sleep(2500 * time.Millisecond)
		k.hung.Store(true)
		hung := time.Now()
		s.expect(k.honest, "admin_ui#view", fellBack)
		s.expect(k.honest, "admin_ui#view", fellBack)
		if synctest.Wait(); time.Since(hung) > 2*time.Second || !s.Status().Backend.BreakerOpen {
			t.Errorf("after %v: %+v", time.Since(hung), s.Status().Backend)
		}
		k.hung.Store(false)
		time.Sleep(time.Second)
		s.expect(k.honest, "admin_ui#view", "OK keycloak")
	})
}

func TestAHangingDiscoveryDocumentDoesNotHoldTheBreakerOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, k := startSlow(t, 10*time.Millisecond, adminRule)
		s.awaitKeys()
		k.hung.Store(true)
		s.expect(k.denied, "admin_ui#view", fellBack)
		time.Sleep(2 * time.Second)
		s.expect(k.denied, "admin_ui#view", fellBack, "probe")
		k.noDiscovery.Store(true)
		k.hung.Store(false)
		time.Sleep(time.Second)
		s.expect(k.denied, "admin_ui#view", denied)
	})
}

func TestASlowEngineThatIsNotOverloadedGetsEveryRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var answered atomic.Int32
		s := startGuarded(t, tokenBackend{func(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
			time.Sleep(time.Second)
			answered.Add(1)
			return umaauthz.Answer{Allowed: true}, nil
		}}, 0)
		stop := s.flood(func(int64) string { return adminToken })
		time.Sleep(10*time.Second + time.Millisecond)
		before := answered.Load()
		time.Sleep(time.Second)
		if got := answered.Load() - before; got != 192 {
			t.Errorf("one subject got %d requests a second, want three quarters of the 256", got)
		}
		stop()
	})
}

func TestRequestsThatHangForOneUserDoNotHoldUpTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck, other := unsigned(`{"sub":"stuck"}`), unsigned(`{"sub":"other"}`)
		s := startGuarded(t, tokenBackend{func(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
			if q.Token == stuck {
				return hang(ctx, q)
			}
			return umaauthz.Answer{}, nil
		}}, 0)
		defer s.flood(func(int64) string { return stuck })()
		for range 20 {
			time.Sleep(700 * time.Millisecond)
			began := time.Now()
			if s.expect(other, "admin_ui#view", "DENY_NO_CAPABILITY fake"); time.Since(began) != 0 {
				t.Errorf("waited %v", time.Since(began))
			}
		}
	})
}

// A sharingEngine divides its time among all its requests, as a busy CPU does, and denies them. A
// scope that starts with "heavy" costs it several times as much as others.
type sharingEngine struct {
	tokenBackend
	each    time.Duration
	heavy   int
	running atomic.Int64
}

func (e *sharingEngine) Decide(ctx context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	left, done := e.each, make(chan struct{})
	if strings.HasPrefix(q.Scope, "heavy") {
		left *= time.Duration(e.heavy)
	}
	e.running.Add(1)
	go func() { // The work goes on when its client has left.
		const step = 50 * time.Millisecond
		for ; left > 0; left -= step / time.Duration(e.running.Load()) {
			time.Sleep(step)
		}
		e.running.Add(-1)
		close(done)
	}()
	select {
	case <-done:
		return umaauthz.Answer{}, nil
	case <-ctx.Done():
		return umaauthz.Answer{}, ctx.Err()
	}
}

func TestABurstOnAnEngineThatSharesItsTimeIsNoOutage(t *testing.T) {
	for _, tc := range []struct {
		each          time.Duration
		heavy, warmUp int
	}{{400 * time.Millisecond, 1, 0}, {400 * time.Millisecond, 1, 5}, {time.Second, 1, 5}, {10 * time.Millisecond, 60, 5}} {
		synctest.Test(t, func(t *testing.T) {
			engine := &sharingEngine{each: tc.each, heavy: tc.heavy}
			s := startGuarded(t, engine, 0)
			for range tc.warmUp {
				s.expect(adminToken, "admin_ui#view", "DENY_NO_CAPABILITY fake")
			}
			var all sync.WaitGroup
			for n := range 40 {
				all.Go(func() {
					for range 2 {
						if d := s.Require(t.Context(), adminToken, "admin_ui", fmt.Sprint("heavy", n)); d.Outage {
							t.Errorf("%+v: got %s", tc, d)
						}
					}
				})
			}
			all.Wait()
			time.Sleep(time.Minute)
		})
	}
}

func TestAColdBurstOnADistantEngineIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, umaauthz.Config{Backend: tokenBackend{func(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
			time.Sleep(300 * time.Millisecond)
			return umaauthz.Answer{Allowed: true}, nil
		}}})
		var all sync.WaitGroup
		for n := range 1000 {
			all.Go(func() { s.expect(fmt.Sprint("opaque-", n), "rag#query", "OK fake") })
		}
		all.Wait()
	})
}
