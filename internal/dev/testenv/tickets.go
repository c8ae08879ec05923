package testenv

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"
	"testing"
)

// Share gives a user a permission ticket for one scope of the resource with that id.
func (r *Realm) Share(t testing.TB, user, resourceID, scope string) {
	t.Helper()
	var users []struct{ ID string }
	if r.Admin(t, http.MethodGet, "/users?exact=true&username="+url.QueryEscape(user), nil, &users); len(users) != 1 {
		t.Fatalf("the realm has no user %q", user)
	}
	ticket, err := json.Marshal(map[string]any{"resource": resourceID, "requester": users[0].ID, "scopeName": scope, "granted": true})
	must(t, err)
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, r.Issuer()+"/authz/protection/permission/ticket", bytes.NewReader(ticket))
	must(t, err)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Authorization", "Bearer "+r.Token(t, r.ResourceServerID))
	reply, err := http.DefaultClient.Do(req)
	must(t, err)
	must(t, reply.Body.Close())
	if reply.StatusCode/100 != 2 {
		t.Fatalf("sharing %s of %s with %s: %s", scope, resourceID, user, reply.Status)
	}
}
