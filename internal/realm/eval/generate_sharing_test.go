package eval_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// A shareable is a generated resource with ownerManagedAccess and scopes.
type shareable struct {
	id, owner string // the owner is "" for the resource server
	scopes    []string
}

// share makes tickets and user-managed permissions on a running server, since no file can hold them.
// It returns a token of the resource server's service account.
func (g *generator) share(t testing.TB, realm *testenv.Realm, server string) (token string) {
	path := empower(t, realm, server)
	token = realm.Login(t, server, "secret", "", "").Access
	post := func(token, path string, body object) {
		if status, reply := realm.Protection(t, token, http.MethodPost, path, body); status != http.StatusOK {
			t.Fatalf("%s with %s: %d %s", path, asJSON(body), status, reply)
		}
	}
	for _, r := range g.shareables[server] {
		for _, user := range some(g, 0, 2, append([]string{"service-account-shop.eu"}, people...)) {
			for _, scope := range some(g, 1, 2, r.scopes) {
				post(token, "/permission/ticket", object{"resource": r.id, "requester": realm.UserID(t, user), "scopeName": scope, "granted": !g.oneIn(5)})
			}
		}
		owners := token
		if r.owner != "" {
			owners = realm.Login(t, server, "secret", r.owner, r.owner).Access
		}
		for i := range g.IntN(3) {
			post(owners, "/uma-policy/"+r.id, object{
				"name": fmt.Sprint(r.id, i), "scopes": some(g, 1, 2, r.scopes), "decisionStrategy": pick(g, "UNANIMOUS", "UNANIMOUS", "AFFIRMATIVE", "CONSENSUS"),
				"roles": some(g, 1, 1, realmRoles), "users": some(g, 0, 1, people), "groups": some(g, 0, 1, groupPaths), "clients": some(g, 0, 1, []string{server}),
			})
		}
		if g.oneIn(4) { // what was shared outlives ownerManagedAccess
			var resource object
			realm.Admin(t, http.MethodGet, path+"/authz/resource-server/resource/"+r.id, nil, &resource)
			resource["ownerManagedAccess"] = false
			realm.Admin(t, http.MethodPut, path+"/authz/resource-server/resource/"+r.id, resource, nil)
		}
	}
	return token
}

// empower lets a client's service account read the realm and use the Protection API, whatever the
// generator did to the client's tokens. It returns the client's path in the admin API.
func empower(t testing.TB, realm *testenv.Realm, client string) string {
	idOf := func(client string) string {
		var found []struct{ ID string }
		realm.Admin(t, http.MethodGet, "/clients?clientId="+client, nil, &found)
		return found[0].ID
	}
	path, manager := "/clients/"+idOf(client), "/clients/"+idOf("realm-management")
	realm.Admin(t, http.MethodPut, path, object{
		"fullScopeAllowed": true, "authorizationServicesEnabled": true, "serviceAccountsEnabled": true,
		"attributes": object{"client.use.lightweight.access.token.enabled": "false"},
	}, nil)
	realm.Admin(t, http.MethodPost, path+"/protocol-mappers/models", object{
		"name": "all client roles", "protocol": "openid-connect", "protocolMapper": "oidc-usermodel-client-role-mapper",
		"config": object{"claim.name": "resource_access.${client_id}.roles", "multivalued": "true", "access.token.claim": "true"},
	}, nil)
	var roles []object
	realm.Admin(t, http.MethodGet, manager+"/roles?search=view-", nil, &roles)
	realm.Admin(t, http.MethodPost, "/users/"+realm.UserID(t, "service-account-"+client)+"/role-mappings"+manager, roles, nil)
	return path
}
