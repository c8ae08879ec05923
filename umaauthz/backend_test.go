package umaauthz_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/umaauthz/rbac/umaauthz"
)

func TestABackendGetsVerifiedClaimsAndNeverTheToken(t *testing.T) {
	server := newKeycloak(t)
	cfg := server.Config()
	var asked []umaauthz.Query
	cfg.Backend = backendFunc(func(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
		asked = append(asked, q)
		return umaauthz.Answer{Allowed: true}, nil
	})
	s := start(t, cfg)
	s.expect(unsigned(`{"sub":"f:a-1"}`), "rag#query", "DENY_INVALID_TOKEN local")
	expect(t, s.Check(t.Context(), umaauthz.Request{
		Token: server.Token(bob), Resource: "Agent:default/a", Scope: "tool.execute", Attributes: map[string]any{"id": 1<<53 + 1},
	}), "OK fake")
	if len(asked) != 1 || asked[0].Token != "" || asked[0].Claims["sub"] != "f:b-2" ||
		!reflect.DeepEqual(asked[0].Attributes, map[string]any{"id": json.Number("9007199254740993")}) {
		t.Errorf("the backend was asked %+v", asked)
	}
	server.Down()
	start(t, cfg).expect(server.Token(bob), "rag#query", unavailable, "RBAC_JWKS_FILE")
}

func TestClaimsAndAttributesArePartOfTheKey(t *testing.T) {
	type object = map[string]any
	s := start(t, umaauthz.Config{Backend: backendFunc(allowAll)})
	for _, step := range []struct {
		req  umaauthz.Request
		want string
	}{
		{umaauthz.Request{Claims: object{"sub": "a"}}, "OK fake"},
		{umaauthz.Request{Claims: object{"sub": "a"}}, "OK cache"},
		{umaauthz.Request{Claims: object{"sub": "b"}}, "OK fake"},
		{umaauthz.Request{Claims: object{"sub": "a"}, Attributes: object{"n": 1}}, "OK fake"},
		{umaauthz.Request{Claims: object{"sub": "a"}, Attributes: object{"n": 1}}, "OK cache"},
		{umaauthz.Request{Claims: object{"sub": "a"}, Attributes: object{"n": "1"}}, "OK fake"},
		{umaauthz.Request{Token: `{"sub":"a"}`}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{Token: "token", Claims: object{"sub": "a"}}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{Claims: object{}}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{Claims: object{"sub": "a", "exp": 1}}, "DENY_INVALID_TOKEN local"},
		{umaauthz.Request{Claims: object{"sub": "a"}, Attributes: object{"f": t.Name}}, "DENY_RESOURCE_UNKNOWN local"},
		{umaauthz.Request{Claims: object{"sub": "a"}, Attributes: object{"s": strings.Repeat("a", 64<<10)}}, "DENY_RESOURCE_UNKNOWN local"},
	} {
		step.req.Resource, step.req.Scope = "rag", "query"
		expect(t, s.Check(t.Context(), step.req), step.want)
	}
	expect(t, start(t, newKeycloak(t).Config()).Check(t.Context(), umaauthz.Request{Claims: object{"sub": "a"}, Resource: "rag", Scope: "query"}),
		"DENY_INVALID_TOKEN local", "needs a token")
}

func TestOnlyAnOutageOfABackendOpensTheFallback(t *testing.T) {
	for _, tc := range []struct {
		fail func(context.Context) error
		want string
	}{
		{func(context.Context) error { return fmt.Errorf("engine: %w", umaauthz.ErrOutage) }, fellBack},
		{func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }, fellBack},
		{func(context.Context) error { return errors.New("outage") }, unavailable},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := start(t, umaauthz.Config{
				FallbackConfigPath: tempFile(t, adminRule), UnsafeTrustTokens: true,
				Backend: backendFunc(func(ctx context.Context, _ umaauthz.Query) (umaauthz.Answer, error) {
					return umaauthz.Answer{Allowed: true}, tc.fail(ctx)
				}),
			})
			s.expect(unsigned(`{"realm_access":{"roles":["admin"]}}`), "admin_ui#view", tc.want)
		})
	}
}

func TestAnAPIKeyNarrowsEveryKindOfAllow(t *testing.T) {
	server := newKeycloak(t)
	cfg := guarded(t, server)
	cfg.BootstrapAdminEmails = []string{bob.Email}
	s, admin, listed := start(t, cfg), server.Token(alice), server.Token(bob)
	try := func(token, resource, scope, want string) {
		t.Helper()
		req := umaauthz.Request{Token: token, Resource: resource, Scope: scope}
		for _, scopes := range [][]string{nil, {}, {"other:*"}} {
			req.APIKey = &umaauthz.APIKey{Scopes: scopes}
			expect(t, s.Check(t.Context(), req), "DENY_NO_CAPABILITY local", "API key")
		}
		req.APIKey = &umaauthz.APIKey{Scopes: []string{"other:*", resource + ":" + scope}}
		expect(t, s.Check(t.Context(), req), want)
	}
	try(admin, "rag", "query", "OK keycloak")
	try(admin, "rag", "query", "OK cache")
	try(admin, "rag", "admin", denied)
	try(listed, "rag", "admin", bootstrap)
	server.Down()
	try(admin, "admin_ui", "view", fellBack)
}

type namedBackend struct {
	backendFunc
	name string
}

func (b namedBackend) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: b.name, VerifiesTokens: true}
}

func TestABackendsNameCannotPassForTheCache(t *testing.T) {
	for name, want := range map[string]string{"cedar_2": "OK cedar_2", "cache": "OK custom", "my engine": "OK custom", "": "OK custom"} {
		start(t, umaauthz.Config{Backend: namedBackend{allowAll, name}}).expect("token", "rag#query", want)
	}
}

// A role table that grants "lobby:*" knows nothing of which resources have scopes.
func TestOnlyABackendThatSaysSoIsAskedWithoutAScope(t *testing.T) {
	s := start(t, umaauthz.Config{Backend: backendFunc(allowAll)})
	req := umaauthz.Request{Claims: map[string]any{"sub": "a"}, Resource: "lobby", Scope: umaauthz.NoScope}
	expect(t, s.Check(t.Context(), req), "DENY_RESOURCE_UNKNOWN local", "name a scope")
	batch := s.CheckAll(t.Context(), req, []umaauthz.Pair{{Resource: "lobby", Scope: umaauthz.NoScope}, {Resource: "lobby", Scope: "view"}})
	expect(t, batch[0], "DENY_RESOURCE_UNKNOWN local")
	expect(t, batch[1], "OK fake")
}

func TestForgetResourceDropsThatResourceAlone(t *testing.T) {
	s := start(t, umaauthz.Config{Backend: backendFunc(allowAll), UnsafeTrustTokens: true})
	token := unsigned(`{"sub":"a"}`)
	s.expect(token, "doc:1#view", "OK fake")
	s.expect(token, "doc:2#view", "OK fake")
	s.ForgetResource("doc:1")
	s.expect(token, "doc:1#view", "OK fake")
	s.expect(token, "doc:2#view", "OK cache")
}
