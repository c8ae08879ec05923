package integration_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli/doctor"
)

func TestExchangedTokens(t *testing.T) {
	t.Parallel()
	realm := newObjectRealm(t,
		object{"clientId": "front", "secret": "s", "directAccessGrantsEnabled": true, "protocolMappers": []object{{
			"name": "aud", "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper",
			"config": object{"access.token.claim": "true", "included.client.audience": "middle"},
		}}},
		object{"clientId": "middle", "secret": "s", "attributes": object{
			"standard.token.exchange.enabled": "true", "standard.token.exchange.enableRefreshRequestedTokenType": "SAME_SESSION",
		}})
	realm.create("doc", "", false, "view")
	exchange := func(kind string) (login, exchanged string) {
		login = realm.Login(t, "front", "s", "ann", "pw").Access
		reply, err := http.PostForm(realm.Issuer()+"/protocol/openid-connect/token", url.Values{
			"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "client_id": {"middle"}, "client_secret": {"s"},
			"subject_token": {login}, "subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"},
			"requested_token_type": {"urn:ietf:params:oauth:token-type:" + kind},
		})
		must(t, err)
		defer reply.Body.Close()
		var tokens struct {
			Access string `json:"access_token"`
		}
		must(t, json.NewDecoder(reply.Body).Decode(&tokens))
		return login, tokens.Access
	}
	login, plain := exchange("access_token")
	otherLogin, remedied := exchange("refresh_token")
	time.Sleep(2100 * time.Millisecond) // Keycloak's fault spares younger tokens.
	a := service(t, realm.Env(), uncached)
	accepted := func(token string) doctor.Finding {
		settings := merged(realm.Env())
		findings := doctor.Run(t.Context(), doctor.Input{Getenv: func(name string) string { return settings[name] }, Token: token})
		return findings[slices.IndexFunc(findings, func(f doctor.Finding) bool { return f.Check == "token.accepted" })]
	}

	if f := accepted(remedied); f.Status != doctor.Pass {
		t.Errorf("after the remedy, doctor says %v", f)
	}
	expectBatch(t, a, remedied, "doc#view", granted)
	expectBatch(t, a, otherLogin, "doc#view", granted)

	if f := accepted(plain); f.Status != doctor.Fail || !strings.Contains(f.Detail, "token exchange") || !strings.Contains(f.Fix, "requested_token_type") {
		t.Errorf("doctor says %v", f)
	}
	expectBatch(t, a, login, "doc#view", granted) // Doctor has left the session alive.
	expect(t, a.Require(t.Context(), plain, "doc", "view"), rejected, "token exchange", "requested_token_type=urn:ietf:params:oauth:token-type:refresh_token")
	expect(t, a.Require(t.Context(), login, "doc", "view"), rejected, "its session may have ended")
}
