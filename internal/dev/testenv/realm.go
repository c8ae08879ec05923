package testenv

import (
	"encoding/json"
	"net/http"
	"net/url"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

// Realm is a realm on a real Keycloak that belongs to one test.
type Realm struct {
	URL              string // the server's, as in KEYCLOAK_URL
	Name             string
	ResourceServerID string // its first client with authorization services

	server    *KeycloakServer
	passwords map[string]string // by user name
	secrets   map[string]string // by client id
}

// Tokens are what a login gives. A service account has no refresh token.
type Tokens struct {
	Access, Refresh, ID string

	client, secret string
}

// readAccounts notes how the users and clients of an import file log in.
func (r *Realm) readAccounts(t testing.TB, realm []byte) {
	t.Helper()
	var file struct {
		Users []struct {
			Username    string
			Credentials []struct{ Type, Value string }
		}
		Clients []struct {
			ClientID, Secret             string
			AuthorizationServicesEnabled bool
		}
	}
	must(t, json.Unmarshal(realm, &file))
	r.passwords, r.secrets = map[string]string{}, map[string]string{}
	for _, user := range file.Users {
		for _, credential := range user.Credentials {
			if credential.Type == "password" {
				r.passwords[user.Username] = credential.Value
			}
		}
	}
	for _, client := range file.Clients {
		r.secrets[client.ClientID] = client.Secret
		if client.AuthorizationServicesEnabled && r.ResourceServerID == "" {
			r.ResourceServerID = client.ClientID
		}
	}
}

// Issuer returns the "iss" of the realm's tokens.
func (r *Realm) Issuer() string { return r.URL + "/realms/" + r.Name }

// Env returns the settings that point the library or rbacctl at the realm.
func (r *Realm) Env() map[string]string {
	return map[string]string{
		settings.KeycloakURL:      r.URL,
		settings.Realm:            r.Name,
		settings.ResourceServerID: r.ResourceServerID,
	}
}

// Via returns the same realm as reached at another URL, such as a Proxy's.
// Keycloak accepts a token only at the URL that issued it.
func (r *Realm) Via(baseURL string) *Realm {
	via := *r
	via.URL = baseURL
	return &via
}

// Admin is KeycloakServer.Admin for a path within the realm, such as "/users".
func (r *Realm) Admin(t testing.TB, method, path string, body, out any) {
	t.Helper()
	r.server.Admin(t, method, "/admin/realms/"+r.Name+path, body, out)
}

// findID returns the id of the one thing that a search of the admin API lists.
func (r *Realm) findID(t testing.TB, search string) string {
	t.Helper()
	var found []struct{ ID string }
	if r.Admin(t, http.MethodGet, search, nil, &found); len(found) != 1 {
		t.Fatalf("%s matches %d things, and not one", search, len(found))
	}
	return found[0].ID
}

// UserID returns the id of the user with that name.
func (r *Realm) UserID(t testing.TB, user string) string {
	t.Helper()
	return r.findID(t, "/users?exact=true&username="+url.QueryEscape(user))
}

// Token returns the access token of a new Session.
func (r *Realm) Token(t testing.TB, persona string) string {
	t.Helper()
	return r.Session(t, persona).Access
}

// Session logs in a user of the imported file through the resource server's
// client, or one of its clients as a service account.
func (r *Realm) Session(t testing.TB, persona string) Tokens {
	t.Helper()
	if password, ok := r.passwords[persona]; ok {
		return r.Login(t, r.ResourceServerID, r.secrets[r.ResourceServerID], persona, password)
	}
	secret, ok := r.secrets[persona]
	if !ok {
		t.Fatalf("the realm has neither a user with a password nor a client named %q", persona)
	}
	return r.Login(t, persona, secret, "", "")
}

// Login uses the password grant, or client credentials if user is empty. A
// public client's secret is empty.
func (r *Realm) Login(t testing.TB, client, secret, user, password string) Tokens {
	t.Helper()
	c := login.Credentials{ClientID: client, ClientSecret: secret, User: user, Password: password}
	if user != "" {
		c.Scope = "openid"
	}
	ctx, cancel := callContext()
	defer cancel()
	token, err := devserver.Login(ctx, r.URL, r.Name, c)
	must(t, err)
	return Tokens{Access: token.AccessToken, Refresh: token.RefreshToken, ID: token.IDToken, client: client, secret: secret}
}

// Logout ends the session of a user's login.
func (r *Realm) Logout(t testing.TB, tokens Tokens) {
	t.Helper()
	form := url.Values{"refresh_token": {tokens.Refresh}, "client_id": {tokens.client}}
	if tokens.secret != "" {
		form.Set("client_secret", tokens.secret)
	}
	ctx, cancel := callContext()
	defer cancel()
	_, err := devserver.PostForm(ctx, r.Issuer()+"/protocol/openid-connect/logout", form)
	must(t, err)
}
