package testenv

import (
	"bytes"
	"io"
	"net/http"
	"testing"
)

// Share gives a user a permission ticket for one scope of the resource with that id.
func (r *Realm) Share(t testing.TB, user, resourceID, scope string) {
	t.Helper()
	ticket := map[string]any{"resource": resourceID, "requester": r.UserID(t, user), "scopeName": scope, "granted": true}
	if status, body := r.Protection(t, r.Token(t, r.ResourceServerID), http.MethodPost, "/permission/ticket", ticket); status/100 != 2 {
		t.Fatalf("sharing %s of %s with %s: %d %s", scope, resourceID, user, status, body)
	}
}

// Protection calls the Protection API, and returns the reply's status and body.
func (r *Realm) Protection(t testing.TB, token, method, path string, body any) (int, []byte) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, r.Issuer()+"/authz/protection"+path, bytes.NewReader(toJSON(t, body)))
	must(t, err)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Authorization", "Bearer "+token)
	reply, err := http.DefaultClient.Do(req)
	must(t, err)
	text, err := io.ReadAll(reply.Body)
	must(t, err)
	must(t, reply.Body.Close())
	return reply.StatusCode, text
}
