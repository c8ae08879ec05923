package testenv

import (
	"net/http"
	"net/url"
	"testing"
)

// AddAudience gives a client a mapper that adds the audience to its access tokens from now on.
func (r *Realm) AddAudience(t testing.TB, client, audience string) {
	t.Helper()
	id := r.findID(t, "/clients?clientId="+url.QueryEscape(client))
	r.Admin(t, http.MethodPost, "/clients/"+id+"/protocol-mappers/models", map[string]any{
		"name": audience, "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper",
		"config": map[string]string{"included.custom.audience": audience, "access.token.claim": "true"},
	}, nil)
}
