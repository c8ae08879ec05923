package interop

import (
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// The OAuth client through which everyone logs in. Its service account has Bob's role.
const (
	agentID     = "agent"
	agentSecret = "agent-secret"
	redirectURI = "http://127.0.0.1/callback" // never visited
)

// A realm is the development realm with that client.
type realm struct{ *testenv.Realm }

func newRealm(t *testing.T) realm {
	r := testenv.Keycloak(t).Personas(t)
	r.Admin(t, http.MethodPost, "/partialImport", map[string]any{
		"clients": []any{map[string]any{
			"clientId": agentID, "secret": agentSecret, "enabled": true, "redirectUris": []string{redirectURI},
			"standardFlowEnabled": true, "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true,
			"fullScopeAllowed": true, "defaultClientScopes": []string{"basic", "roles", "profile", "email"},
		}},
		"users": []any{map[string]any{
			"username": "service-account-" + agentID, "serviceAccountClientId": agentID, "enabled": true, "realmRoles": []string{"chat_user"},
		}},
	}, nil)
	return realm{r}
}

func (r realm) login(t *testing.T, persona string) testenv.Tokens {
	return r.Login(t, agentID, agentSecret, persona, persona+"-dev")
}

var formAction = regexp.MustCompile(`<form[^>]* action="([^"]+)"`)

// browse fills in Keycloak's login page, and returns the query with which Keycloak sends the user back.
func browse(t *testing.T, page, persona string) url.Values {
	t.Helper()
	shown, err := http.Get(page)
	must(t, err)
	defer shown.Body.Close()
	text, err := io.ReadAll(shown.Body)
	must(t, err)
	action := formAction.FindSubmatch(text)
	if action == nil {
		t.Fatalf("%s has no login form, and the status %d", page, shown.StatusCode)
	}
	form := url.Values{"username": {persona}, "password": {persona + "-dev"}}
	submit, err := http.NewRequestWithContext(t.Context(), http.MethodPost, html.UnescapeString(string(action[1])), strings.NewReader(form.Encode()))
	must(t, err)
	submit.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range shown.Cookies() {
		submit.AddCookie(cookie)
	}
	redirect, err := http.DefaultTransport.RoundTrip(submit)
	must(t, err)
	defer redirect.Body.Close()
	back, err := redirect.Location()
	must(t, err)
	return back.Query()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
