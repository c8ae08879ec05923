package umaauthztest_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// Everyone asks for every scope of every resource, by name and by id, in both modes.
func TestOwnedAndSharedObjectsAsOnKeycloak(t *testing.T) {
	server := testenv.Keycloak(t)
	text, err := os.ReadFile("testdata/objects.json")
	if err != nil {
		t.Fatal(err)
	}
	var unique [4]byte // Ids are unique to a server, which other tests share.
	_, _ = rand.Read(unique[:])
	id := func(n int) string { return fmt.Sprintf("%x-0000-4000-8000-%012d", unique, n) }
	text = []byte(strings.ReplaceAll(string(text), "00000000-", fmt.Sprintf("%x-", unique)))
	path := filepath.Join(t.TempDir(), "realm.json")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	realm, kc := server.ImportRealm(t, text), umaauthztest.NewServer(t, umaauthztest.WithRealmFile(path))
	for _, album := range []int{1, 2} {
		kc.Share("bob", fmt.Sprintf("album:%d#view", album))
		realm.Share(t, "bob", id(album), "view")
	}

	resources := []string{"album:1", "album:2", "album:3", "album:4", "note:1", "note:2", id(1), id(2), id(3), id(4), id(5), id(6), id(7)}
	answer := func(c call) reply {
		got := c.send(t)
		if got.status == http.StatusOK && strings.HasPrefix(got.body, "[") {
			got.body = sortedPairs(t, got.body)
		}
		return got
	}
	for _, user := range []string{"ann", "bob", "dave"} {
		form := password(user, user+"-password")
		ours, theirs := login(t, kc.Issuer(), form), login(t, realm.Issuer(), form)
		compare := func(mode string, fields ...string) {
			got := answer(question(kc.Issuer(), "api", ours, fields...).set("response_mode", mode))
			if want := answer(question(realm.Issuer(), "api", theirs, fields...).set("response_mode", mode)); got != want {
				t.Errorf("%s asks for %s in %s mode: got %v, but Keycloak says %v", user, fields, mode, got, want)
			}
		}
		compare("permissions")
		compare("permissions", "diary") // Its only permission is for a scope that it lacks.
		for _, resource := range resources {
			for _, scopes := range []string{"#view", "#edit", "#delete", "#print", "#view,edit", ""} {
				compare("permissions", resource+scopes)
			}
			compare("decision", resource+"#delete")
		}
	}
}

func TestConfirmationsAreKeptApartFromRequests(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	kc.Define("doc:1#view", "doc:1#delete")
	kc.Share("bob", "doc:1#view")
	bob, eve := kc.Token(umaauthztest.User{Name: "bob"}), kc.Token(umaauthztest.User{Name: "eve"})
	ask := func(token, mode, field string) call {
		return question(kc.Issuer(), kc.ResourceServerID, token, field).set("response_mode", mode)
	}
	ask(bob, "decision", "doc:1#delete").expect(t, allowed)
	ask(eve, "permissions", "doc:1#delete").expect(t, denied)
	list := ask(bob, "permissions", "doc:1#delete").send(t).body
	if got := sortedPairs(t, list); got != "doc:1#view" {
		t.Errorf("the confirmation lists %q", got)
	}
	byID := decode[[]struct{ RSID string }](t, list)[0].RSID + "#delete"
	ask(bob, "permissions", byID).expect(t, denied)
	kc.Revoke("bob", "doc:1#view")
	ask(bob, "permissions", "doc:1#delete").expect(t, denied) // The true was confirmed already, so this is a new question.

	show := func(requests []umaauthztest.Request) (shown []string) {
		for _, r := range requests {
			shown = append(shown, r.Form.Get("response_mode")+" "+r.Form.Get("permission"))
		}
		return shown
	}
	if got := show(kc.Requests()); !slices.Equal(got, []string{"decision doc:1#delete", "permissions doc:1#delete", "permissions doc:1#delete"}) {
		t.Errorf("requests: %q", got)
	}
	if got := show(kc.Confirmations()); !slices.Equal(got, []string{"permissions doc:1#delete", "permissions " + byID}) {
		t.Errorf("confirmations: %q", got)
	}
}
