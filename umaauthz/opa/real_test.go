package opa_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/opa"
)

func examplePolicy() string {
	return filepath.Join(testenv.Root(), "testdata", "policies", "opa", "authz.rego")
}

func realmConfig(t testing.TB, realm *testenv.Realm) umaauthz.Config {
	t.Helper()
	cfg, err := umaauthz.ConfigFromLookup(func(name string) string { return realm.Env()[name] })
	must(t, err)
	return cfg
}

func TestTheExamplePolicyWithRealTokens(t *testing.T) {
	server, realm := testenv.OPA(t, examplePolicy()), testenv.Keycloak(t).Personas(t)
	tokens := map[string]string{}
	for _, persona := range testenv.PersonaNames() {
		tokens[persona] = realm.Token(t, persona)
	}
	cfg := realmConfig(t, realm)
	cfg.Backend = backendAt(t, opa.Config{Endpoint: server.URL + decisionPath})
	authz := authorizer(t, cfg)

	carols := map[bool][]umaauthz.Pair{}
	for _, c := range testenv.PersonaCases() {
		if d := authz.Require(t.Context(), tokens[c.Persona], c.Resource, c.Scope); d.Allowed != c.Allowed || d.Source != "opa" {
			t.Errorf("%+v: %v", c, d)
		}
		if c.Persona == testenv.Carol {
			carols[c.Allowed] = append(carols[c.Allowed], umaauthz.Pair{Resource: c.Resource, Scope: c.Scope})
		}
	}
	if d := authz.Require(t.Context(), tokens[testenv.Bob], "rag", "ingest"); d.Detail != "it needs one of the roles admin, kb_ingestor" {
		t.Errorf("the reason is lost: %v", d)
	}
	conform(t, server.URL, umaauthz.Request{Token: tokens[testenv.Carol]}, carols[true], carols[false], cfg, func(url string) (*opa.Backend, error) {
		return opa.New(opa.Config{Endpoint: url + decisionPath})
	})
}

func TestWhatARealOPARefusesIsNoOutage(t *testing.T) {
	policy := write(t, "p.rego", `package p
conflict := true if input.claims.email
conflict := input.claims.email if input.context.both
unless := true if not input.context.banned
never if input.context.never
`)
	server := testenv.OPA(t, policy, "--set=server.decoding.max_length=2000")
	at := func(path string) *opa.Backend { return backendAt(t, opa.Config{Endpoint: server.URL + path}) }
	with := func(name string, value any) umaauthz.Query {
		q := query()
		q.Attributes = map[string]any{name: value}
		return q
	}
	wantOutcome(t, at("/v1/data/p/conflict"), query(), "allow", "")
	wantOutcome(t, at("/v1/data/p/conflict"), with("both", true), "error", "eval_conflict_error at "+policy+":")
	wantOutcome(t, at("/v1/data/p/never"), query(), "error", "/v1/data/p/never: the result is undefined")
	wantOutcome(t, at("/v1/data/p"), query(), "error", "neither")
	wantOutcome(t, at("/v0/data/p/unless"), query(), "error", "/v1/data/")
	wantOutcome(t, at("/v2/data/p/unless"), query(), "error", "404")
	// OPA hangs up on a body over its limit, which must not read as a dropped connection.
	limited := at("/v1/data/p/unless")
	for range 50 {
		wantOutcome(t, limited, with("pad", strings.Repeat("a", 128<<10)), "error", "size limit")
	}
	unwrapped := backendAt(t, opa.Config{Endpoint: server.URL + "/v1/data/p/unless", Body: func(q umaauthz.Query) (any, error) { return opa.Input(q), nil }})
	wantOutcome(t, unwrapped, with("banned", true), "error", "without input")

	server.Kill()
	wantOutcome(t, limited, query(), "outage", "cannot be reached")
	server.Restart(t)
	wantOutcome(t, limited, query(), "allow", "")
}

func TestARealOPAsOwnAccessPolicy(t *testing.T) {
	access := write(t, "access.rego", `package system.authz
allow if input.identity == "key"
allow := false if input.identity == "wrong"
`)
	server := testenv.OPA(t, examplePolicy(), access, "--authentication=token", "--authorization=basic")
	for token, want := range map[string][2]string{
		"key":      {"deny", "needs one of the roles"},
		"wrong":    {"error", "EXTERNAL_AUTHZ_TOKEN"},
		"unlisted": {"error", "system.authz"}, // An undefined rule gives a 500.
	} {
		backend := backendAt(t, opa.Config{Endpoint: server.URL + decisionPath, Token: token})
		wantOutcome(t, backend, query(), want[0], want[1])
		must(t, backend.Probe(t.Context()))
	}
}

func TestASlowPolicyOnARealOPAIsNoOutageForOthers(t *testing.T) {
	never := serve(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	server := testenv.OPA(t, write(t, "p.rego", `package p
default allow := false
slow if input.action == "slow"
slow if input.context.slow
allow if { slow; http.send({"method": "get", "url": "`+never+`", "timeout": "10s"}).status_code == 200 }
`))
	cfg := umaauthz.Config{Backend: backendAt(t, opa.Config{Endpoint: server.URL + "/v1/data/p/allow"}), Timeout: 2 * time.Second}
	req := umaauthz.Request{Claims: map[string]any{"sub": "u1"}, Resource: "admin_ui", Scope: "view"}
	pairs := make([]umaauthz.Pair, 8, 9) // These fill the first round, so the last pair is never asked.
	for i := range pairs {
		pairs[i] = umaauthz.Pair{Resource: fmt.Sprint("doc:", i), Scope: "slow"}
	}
	decisions := authorizer(t, cfg).CheckAll(t.Context(), req, append(pairs, umaauthz.Pair{Resource: "admin_ui", Scope: "view"}))
	req.Attributes = map[string]any{"slow": true}
	for _, d := range append(decisions, authorizer(t, cfg).Check(t.Context(), req)) {
		if d.Reason != umaauthz.ReasonPDPUnavailable || d.Outage {
			t.Errorf("%v, with Outage %v", d, d.Outage)
		}
	}
}
