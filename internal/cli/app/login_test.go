package app_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

func attemptLogin(t *testing.T, url, realm string, c login.Credentials) (login.Token, error) {
	t.Helper()
	env := map[string]string{"KEYCLOAK_URL": url, "KEYCLOAK_REALM": realm}
	client, err := app.NewLoginClient(func(name string) string { return env[name] })
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	return app.Login(t.Context(), client, c)
}

func wantLoginError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "the-password") {
		t.Errorf("got %v, want %q and no password", err, want)
	}
}

func TestRepliesThatAreNotKeycloaks(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, "<html>", "not from Keycloak's token endpoint"},
		{200, `{"access_token":"a\u001b[2J"}`, "not from Keycloak's token endpoint"},
		{302, "", "redirects"},
		{403, "<html>", "not from Keycloak's token endpoint"},
		{403, `{"error":"invalid_request","error_description":"HTTPS required"}`, "https:// KEYCLOAK_URL"},
		{429, "", "too busy"},
		{502, "<html>", "is failing"},
		{400, `{"error":"odd","error_description":"got the-password"}`, "got [redacted]"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		}))
		_, err := attemptLogin(t, server.URL, "", login.Credentials{ClientID: "c", User: "u", Password: "the-password"})
		server.Close()
		wantLoginError(t, err, c.want)
	}
}

const refusingRealm = `{"realm": "login", "enabled": true,
  "clients": [
    {"clientId": "public", "publicClient": true, "directAccessGrantsEnabled": true},
    {"clientId": "private", "secret": "s", "directAccessGrantsEnabled": true},
    {"clientId": "browser", "publicClient": true, "directAccessGrantsEnabled": false},
    {"clientId": "asks", "publicClient": true, "directAccessGrantsEnabled": true, "consentRequired": true},
    {"clientId": "off", "enabled": false, "publicClient": true, "directAccessGrantsEnabled": true}],
  "users": [
    {"username": "ready", "enabled": true, "email": "ready@example.com", "firstName": "A", "lastName": "B",
     "credentials": [{"type": "password", "value": "the-password"}]},
    {"username": "nameless", "enabled": true, "credentials": [{"type": "password", "value": "the-password"}]},
    {"username": "disabled", "enabled": false, "credentials": [{"type": "password", "value": "the-password"}]}]}`

func TestRealKeycloaksRefusals(t *testing.T) {
	realm := testenv.Keycloak(t).ImportRealm(t, refusingRealm)
	good := login.Credentials{ClientID: "private", ClientSecret: "s", User: "ready", Password: "the-password", Scope: "openid"}
	if token, err := attemptLogin(t, realm.URL, realm.Name, good); err != nil || !strings.Contains(token.Scope, "openid") || token.ExpiresIn <= 0 {
		t.Errorf("scope %q, expires in %d, %v", token.Scope, token.ExpiresIn, err)
	}
	for _, c := range []struct{ client, secret, user, scope, want string }{
		{"public", "", "nobody", "", "its password is wrong"},
		{"public", "", "nameless", "", "required action"},
		{"public", "", "disabled", "", "enable the account"},
		{"public", "", "ready", "nope", "does not offer that scope"},
		{"public", "s", "", "", "is public"},
		{"private", "", "ready", "", "needs a secret"},
		{"private", "wrong", "ready", "", "its secret is wrong"},
		{"private", "s", "", "", "Service account roles"},
		{"browser", "", "ready", "", "takes no passwords"},
		{"asks", "", "ready", "", "from a command line"},
		{"off", "", "ready", "", "unknown, disabled"},
		{"nope", "", "ready", "", "unknown, disabled"},
	} {
		_, err := attemptLogin(t, realm.URL, realm.Name, login.Credentials{
			ClientID: c.client, ClientSecret: c.secret, User: c.user, Password: good.Password, Scope: c.scope,
		})
		wantLoginError(t, err, c.want)
	}

	_, err := attemptLogin(t, realm.URL, "no-such-realm", good)
	wantLoginError(t, err, "no such realm")
	_, err = attemptLogin(t, realm.URL+"/auth", realm.Name, good)
	wantLoginError(t, err, "check KEYCLOAK_URL")
	realm.Admin(t, http.MethodPut, "", `{"enabled": false}`, nil)
	_, err = attemptLogin(t, realm.URL, realm.Name, good)
	wantLoginError(t, err, "the realm is disabled")
}
