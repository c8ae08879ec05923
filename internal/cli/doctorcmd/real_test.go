package doctorcmd_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

const realmJSON = `{"realm": "doctor", "enabled": true, "roles": {"realm": [{"name": "reader"}]},
"users": [{"username": "u", "enabled": true, "email": "u@example.com", "firstName": "U", "lastName": "U",
  "realmRoles": ["reader"], "credentials": [{"type": "password", "value": "p"}]}],
"clients": [
  {"clientId": "api", "secret": "s", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
   "authorizationSettings": {"resources": [{"name": "rag"}], "policies": [
     {"name": "readers", "type": "role", "config": {"roles": "[{\"id\":\"reader\"}]"}},
     {"name": "read", "type": "resource", "config": {"resources": "[\"rag\"]", "applyPolicies": "[\"readers\"]"}}]}},
  {"clientId": "plain", "secret": "s"},
  {"clientId": "ui", "publicClient": true, "directAccessGrantsEnabled": true},
  {"clientId": "light", "publicClient": true, "directAccessGrantsEnabled": true, "attributes": {"client.use.lightweight.access.token.enabled": "true"}},
  {"clientId": "flat", "publicClient": true, "directAccessGrantsEnabled": true, "defaultClientScopes": ["basic"], "protocolMappers": [
    {"name": "flat", "protocol": "openid-connect", "protocolMapper": "oidc-usermodel-realm-role-mapper",
     "config": {"claim.name": "roles", "multivalued": "true", "access.token.claim": "true"}}]}]}`

func TestOnKeycloak(t *testing.T) {
	kc := testenv.Keycloak(t)
	realm := kc.ImportRealm(t, realmJSON)
	const audience = "KEYCLOAK_RESOURCE_SERVER_ID="
	env := []string{"KEYCLOAK_URL=" + realm.URL, "KEYCLOAK_REALM=" + realm.Name, audience + "api"}
	login := func(client string) string { return "RBAC_TOKEN=" + realm.Login(t, client, "", "u", "p").Access }
	clientID := func(name string) string {
		var found []struct{ ID string }
		realm.Admin(t, http.MethodGet, "/clients?clientId="+name, nil, &found)
		return found[0].ID
	}
	session := realm.Login(t, "ui", "", "u", "p")
	good := "RBAC_TOKEN=" + session.Access

	examine(t, env, good).failsOnly().has("pass", strings.Fields(everyCheck)[:15]...)
	examine(t, env).failsOnly().has("skip", "audience: exists and is enabled", "clock: no Date header")
	examine(t, env, audience+"plain").failsOnly().has("skip", "audience: only a good token")
	examine(t, env, audience+"plain", good).failsOnly("audience: no authorization services")
	for setting, want := range map[string]string{
		audience + "nope":          `audience: no client "nope"`,
		audience + "API":           "audience: " + audience + "api",
		audience + clientID("api"): "audience: internal id",
		audience + "ui":            "audience: no authorization services",

		"KEYCLOAK_REALM=no-" + realm.Name:               "realm: has no realm",
		"KEYCLOAK_REALM=" + strings.ToUpper(realm.Name): "realm: KEYCLOAK_REALM=" + realm.Name,
		"KEYCLOAK_URL=" + realm.URL + "/auth":           "url: set KEYCLOAK_URL=" + realm.URL,
		"KEYCLOAK_URL=" + realm.URL + "/admin/master":   "url: set KEYCLOAK_URL=" + realm.URL,
	} {
		examine(t, env, setting).failsOnly(want)
		examine(t, env, setting, good).failsOnly(want)
	}

	proxy := testenv.NewProxy(t, realm.URL)
	home, _ := url.Parse(realm.URL)
	examine(t, env, good, "KEYCLOAK_URL="+proxy.URL).failsOnly("token.issuer: RBAC_KEYCLOAK_HOST=" + home.Host)
	examine(t, env, good, "KEYCLOAK_URL="+proxy.URL, "RBAC_KEYCLOAK_HOST="+home.Host).failsOnly()
	examine(t, env, "RBAC_TOKEN="+kc.AdminToken(t)).failsOnly("token.issuer: KEYCLOAK_REALM=master")
	examine(t, env, "RBAC_TOKEN="+session.ID).failsOnly("token.type: an ID token")
	examine(t, env, "RBAC_TOKEN="+session.Refresh).failsOnly("token.type: a refresh token")
	examine(t, env, good[:len(good)-8]).failsOnly("token.signature")
	examine(t, env, login("light")).failsOnly("token.roles: a lightweight token")
	flat := login("flat")
	examine(t, env, flat).failsOnly(`token.roles: flat "roles"`)
	realm.Logout(t, session)
	examine(t, env, good).failsOnly("token.accepted: session has ended")

	good, own := login("ui"), "RBAC_TOKEN="+realm.Login(t, "api", "s", "u", "p").Access
	realm.Admin(t, http.MethodPut, "/clients/"+clientID("flat"), `{"enabled": false}`, nil)
	examine(t, env, flat).has("fail", `token.accepted: "flat" is disabled`)
	realm.Admin(t, http.MethodPut, "/clients/"+clientID("api"), `{"enabled": false, "serviceAccountsEnabled": true, "authorizationServicesEnabled": true}`, nil)
	examine(t, env).failsOnly(`audience: "api" is disabled`)
	examine(t, env, own).failsOnly(`audience: "api" is disabled`)
	examine(t, env, good).failsOnly().has("warn", "audience: is disabled")
	realm.Admin(t, http.MethodPut, "", `{"enabled": false}`, nil)
	examine(t, env, good).failsOnly("realm: is disabled")
	realm.Admin(t, http.MethodPut, "", `{"enabled": true, "sslRequired": "all"}`, nil)
	examine(t, env, good).failsOnly("url: requires HTTPS")
}

func TestOnMongoDB(t *testing.T) {
	server := testenv.PrivateMongo(t, testenv.WithAuth)
	db := server.Connect(t)
	env := append(envOf(standIn(t)), "MONGODB_URI="+server.URI, "MONGODB_DB="+server.Database)
	insertOnly := server.AddUser(t, "insert")

	examine(t, env).failsOnly().has("pass", "mongodb", "mongodb.insert").has("skip", "mongodb.indexes: does not exist yet")
	examine(t, env, "MONGODB_URI="+insertOnly).failsOnly().has("pass", "mongodb.insert").has("skip", "mongodb.indexes: may not list")
	examine(t, env, "MONGODB_URI="+server.AddUser(t, "find")).failsOnly("mongodb.insert: the insert action")
	examine(t, env, "MONGODB_URI="+insertOnly, "MONGODB_DB=other").failsOnly("mongodb.insert: other.authz_decisions")
	address, _ := url.Parse(insertOnly)
	address.User = url.UserPassword(address.User.Username(), "hunter2")
	examine(t, env, "MONGODB_URI="+address.String()).failsOnly("mongodb: refused the login").raw.WantNo(t, "hunter2")
	examine(t, env, "MONGODB_URI=mongodb://"+address.Host+"/?w=0").failsOnly("mongodb.insert: put an account")
	if names, err := db.ListCollectionNames(t.Context(), bson.D{}); err != nil || len(names) > 0 {
		t.Fatalf("the database holds %v (%v)", names, err)
	}

	sink, err := mongoaudit.New(mongoaudit.Config{URI: server.URI, Database: server.Database})
	if err != nil {
		t.Fatal(err)
	}
	defer sink.Close(t.Context())
	if err := sink.Write(t.Context(), []audit.Event{{}}); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the indexes are built", func() bool { return len(sink.Probe(t.Context()).MissingIndexes) == 0 })
	examine(t, env).has("pass", "mongodb.indexes")
	trail := db.Collection("authz_decisions")
	testenv.Eventually(t, "the indexes are built", func() bool { return trail.Indexes().DropOne(t.Context(), "allowed_1_ts_-1") == nil })
	if err := db.CreateView(t.Context(), "view", trail.Name(), bson.A{}); err != nil {
		t.Fatal(err)
	}
	examine(t, env).failsOnly().has("warn", "mongodb.indexes: without {allowed, ts}")
	examine(t, env, "AUDIT_COLLECTION=view").failsOnly("mongodb.insert: a view")
	if count, err := trail.CountDocuments(t.Context(), bson.D{}); err != nil || count != 1 {
		t.Errorf("the trail holds %d events (%v), want the one written", count, err)
	}

	proxy := testenv.NewProxy(t, server.URI)
	proxy.Set(t, testenv.Refuse)
	examine(t, env, "MONGODB_URI="+proxy.URL, "RBAC_TIMEOUT_SECONDS=1").has("fail", "mongodb: connection refused").has("skip", "mongodb.insert", "mongodb.indexes")
}
