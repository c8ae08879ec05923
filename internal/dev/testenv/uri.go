package testenv

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// GrantedByURI asks about a path with Keycloak's own matching of URIs, and returns the names of the
// resources that it grants. It returns nil for a denial.
func (r *Realm) GrantedByURI(t testing.TB, server, token, path string) (resources []string) {
	t.Helper()
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {server}, "response_mode": {"permissions"},
		"permission": {path}, "permission_resource_format": {"uri"}, "permission_resource_matching_uri": {"true"},
	}
	ctx, cancel := callContext()
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.Issuer()+"/protocol/openid-connect/token", strings.NewReader(form.Encode()))
	must(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/x-www-form-urlencoded"}}
	reply, err := http.DefaultClient.Do(request)
	must(t, err)
	defer reply.Body.Close()
	var granted []struct{ Rsname string }
	if reply.StatusCode == http.StatusOK {
		must(t, json.NewDecoder(reply.Body).Decode(&granted))
	}
	for _, permission := range granted {
		resources = append(resources, permission.Rsname)
	}
	return resources
}
