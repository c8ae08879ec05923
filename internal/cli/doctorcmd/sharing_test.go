package doctorcmd_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestUnknownVariablesAreListed(t *testing.T) {
	r := examine(t, envOf(standIn(t)), "RBAC_CACHE_TTL=hunter2", "RBAC_ADMIN_USRE=hunter2", "RBAC_TOKEN_ANN=hunter2").failsOnly().
		has("warn", "settings: did you mean RBAC_CACHE_TTL_SECONDS?", "settings: did you mean RBAC_ADMIN_USER?")
	r.raw.WantNo(t, "hunter2", "RBAC_TOKEN_ANN", "rbacctl: warning")
}

func TestOtherIssuersNeedATenant(t *testing.T) {
	kc := standIn(t)
	env := append(envOf(kc), "RBAC_ISSUERS="+kc.URL+"/realms/acme")
	examine(t, env).has("warn", "safety: RBAC_ISSUERS is set without RBAC_REQUIRE_TENANT")
	examine(t, env, "RBAC_REQUIRE_TENANT=true").has("pass", "safety")
}

func TestSharingOnKeycloak(t *testing.T) {
	var resources strings.Builder // These fill the first page.
	for i := range 100 {
		fmt.Fprintf(&resources, `{"name": "a%d"},`, i)
	}
	realm := testenv.Keycloak(t).ImportRealm(t, strings.Replace(realmJSON, `"resources": [`, `"allowRemoteResourceManagement": true, "resources": [`+resources.String(), 1))
	env := []string{"KEYCLOAK_URL=" + realm.URL, "KEYCLOAK_REALM=" + realm.Name, "KEYCLOAK_RESOURCE_SERVER_ID=api"}
	var clients []struct{ ID string }
	realm.Admin(t, http.MethodGet, "/clients?clientId=api", nil, &clients)
	server := "/clients/" + clients[0].ID + "/authz/resource-server"
	const secret = "RBAC_CLIENT_SECRET=s"

	examine(t, env, secret).failsOnly().has("pass", "sharing: no resource is owned")
	realm.Admin(t, http.MethodPost, server+"/resource", `{"name": "note:1", "ownerManagedAccess": true, "attributes": {"umaauthz.owner": ["1"]}}`, nil)
	examine(t, env, "RBAC_SERVICE_CLIENT_SECRET=s").failsOnly().has("pass", "sharing: objects, of which there are 1").raw.WantNo(t, "note:1")
	realm.Admin(t, http.MethodPost, server+"/resource", `{"name": "photo:1", "ownerManagedAccess": true}`, nil)
	examine(t, env, secret).failsOnly().has("pass", "sharing: RBAC_EXACT_SCOPES=true")
	examine(t, env, secret, "RBAC_EXACT_SCOPES=false").failsOnly("sharing: note:1, photo:1").has("warn", "safety: RBAC_EXACT_SCOPES is false")
	realm.Admin(t, http.MethodPost, server+"/resource", `{"name": "diary", "owner": "u"}`, nil)
	examine(t, env, secret).failsOnly("sharing: user-managed diary:").has("fail", "sharing: RBAC_EXACT_SCOPES=true")
	examine(t, env, "RBAC_TOKEN="+realm.Login(t, "api", "s", "", "").Access).has("fail", "sharing: diary")
	examine(t, env, secret, "RBAC_EXACT_SCOPES=true").failsOnly().has("pass", "sharing")
	examine(t, env, secret, "RBAC_NAME_RULES=keycloak").failsOnly().has("pass", "sharing")

	examine(t, env, "RBAC_TOKEN="+realm.Login(t, "api", "s", "u", "p").Access).failsOnly().has("skip", "sharing: cannot tell", "sharing: RBAC_EXACT_SCOPES")
	examine(t, env, secret, "RBAC_CLIENT_ID=plain").failsOnly().has("skip", "sharing: only client")
	examine(t, env, "RBAC_CLIENT_SECRET=hunter2").failsOnly().has("skip", "sharing: login with RBAC_CLIENT_SECRET failed").raw.WantNo(t, "hunter2")
	realm.Admin(t, http.MethodPut, server, `{"allowRemoteResourceManagement": false, "policyEnforcementMode": "ENFORCING", "decisionStrategy": "UNANIMOUS"}`, nil)
	examine(t, env, secret).failsOnly().has("skip", "sharing: Remote resource management")
}
