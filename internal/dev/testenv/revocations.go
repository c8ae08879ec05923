package testenv

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// A Revocation is a way to end a user's access.
type Revocation string

// The revocations.
const (
	LoggedOut    Revocation = "logout"
	TokenRevoked Revocation = "token revoked"
	UserDisabled Revocation = "user disabled"
	RoleRemoved  Revocation = "role removed" // Keycloak itself goes on allowing the earlier tokens.
	RuleChanged  Revocation = "rule changed"
)

// A Crowd is an imported CrowdJSON, which hands out its users to be revoked. It is for one goroutine.
type Crowd struct {
	*Realm
	users, pairs int // how many have been handed out
}

// Crowd imports a crowd for this test.
func (k *KeycloakServer) Crowd(t testing.TB, users int) *Crowd {
	t.Helper()
	return &Crowd{Realm: k.ImportRealm(t, CrowdJSON(t, users))}
}

// An Access is a token that is allowed a pair until Revoke, which makes one request to Keycloak.
type Access struct {
	Token, Resource, Scope string
	Revoke                 func()
}

// Access logs in the next user. Revoking one Access leaves the others allowed.
func (c *Crowd) Access(t testing.TB, by Revocation) Access {
	t.Helper()
	name := CrowdUser(c.users)
	c.users++
	session := c.Session(t, name)
	a := Access{Token: session.Access}
	a.Resource, a.Scope = CrowdPair(0)
	admin := func(method, path string, body any) func() { return func() { c.Admin(t, method, path, body, nil) } }
	switch by {
	case LoggedOut:
		a.Revoke = func() { c.Logout(t, session) }
	case TokenRevoked:
		a.Revoke = func() {
			form := url.Values{"token": {a.Token}, "client_id": {CrowdServer}, "client_secret": {CrowdSecret}}
			_, err := devserver.PostForm(t.Context(), c.Issuer()+"/protocol/openid-connect/revoke", form)
			must(t, err)
		}
	case UserDisabled:
		a.Revoke = admin(http.MethodPut, "/users/"+c.UserID(t, name), `{"enabled": false}`)
	case RoleRemoved:
		var role object
		c.Admin(t, http.MethodGet, "/roles/"+CrowdRole, nil, &role)
		a.Revoke = admin(http.MethodDelete, "/users/"+c.UserID(t, name)+"/role-mappings/realm", []object{role})
	case RuleChanged:
		if c.pairs++; c.pairs >= CrowdGranted {
			t.Fatal("the crowd has no rule left to change")
		}
		a.Resource, a.Scope = CrowdPair(c.pairs)
		policies := "/clients/" + c.findID(t, "/clients?clientId="+CrowdServer) + "/authz/resource-server/policy"
		a.Revoke = admin(http.MethodPut, policies+"/"+c.findID(t, policies+"?name="+a.Resource+"-"+a.Scope), crowdPermission(c.pairs, "nobody"))
	}
	return a
}
