package integration_test

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// tenantRealm is small, because an import is slow. Its user ann holds the role admin, which may view admin_ui.
const tenantRealm = `{
	"enabled": true,
	"roles": {"realm": [{"name": "admin"}]},
	"users": [{"username": "ann", "enabled": true, "email": "ann@example.com", "emailVerified": true, "firstName": "A", "lastName": "N",
		"realmRoles": ["admin"], "credentials": [{"type": "password", "value": "ann-dev"}]}],
	"clients": [{"clientId": "api", "secret": "api-dev", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true,
		"authorizationServicesEnabled": true, "authorizationSettings": {
			"scopes": [{"name": "view"}],
			"resources": [{"name": "admin_ui", "scopes": [{"name": "view"}]}],
			"policies": [
				{"name": "admins", "type": "role", "config": {"roles": "[{\"id\":\"admin\"}]"}},
				{"name": "view", "type": "scope", "config": {"scopes": "[\"view\"]", "applyPolicies": "[\"admins\"]"}}]}}]
}`

func TestTwoRealmsFromTheCommandLine(t *testing.T) {
	t.Parallel()
	server := testenv.Keycloak(t)
	home, tenant, rbacctl := server.ImportRealm(t, tenantRealm), server.ImportRealm(t, tenantRealm), testenv.Rbacctl(t)
	ours, theirs := home.Token(t, "ann"), tenant.Token(t, "ann")
	oursSub, _ := readPart(t, ours, payload)["sub"].(string)
	theirsSub, _ := readPart(t, theirs, payload)["sub"].(string)
	theirsSub = tenant.Name + "|" + theirsSub
	roles := writeFile(t, "roles.json", []byte(`{"roles": {"admin": {"permissions": ["admin_ui:view"]}}}`))

	for provider, source := range map[string]string{"keycloak": "keycloak", "roles": "local"} {
		settings := merged(home.Env(), withBootstrap("ann@example.com"), env{"AUTHZ_PROVIDER": provider, "RBAC_ROLES_FILE": roles, "RBAC_STATE_DIR": t.TempDir()})
		listed, allowed, denied := tenant.Issuer(), outcome{"OK", source}, outcome{"DENY_NO_CAPABILITY", source}
		for name, c := range map[string]struct {
			issuers, token, pair, tenant string
			want                         outcome
			userID                       string
		}{
			"a tenant's own object":      {listed, theirs, "admin_ui#view", tenant.Name, allowed, theirsSub},
			"the main realm's object":    {listed, theirs, "admin_ui#view", home.Name, outcome{"DENY_NO_CAPABILITY", "local"}, theirsSub},
			"the bootstrap admin":        {listed, ours, "admin_ui#delete", home.Name, byBootstrap, oursSub},
			"her address, in the tenant": {listed, theirs, "admin_ui#delete", tenant.Name, denied, theirsSub},
			"an edited issuer":           {listed, edit(t, theirs, payload, map[string]any{"iss": home.Issuer()}), "admin_ui#view", "", outcome{"DENY_INVALID_TOKEN", source}, "anonymous"},
			"an unlisted issuer":         {"", theirs, "admin_ui#view", "", outcome{"DENY_INVALID_TOKEN", source}, "anonymous"},
		} {
			trail := filepath.Join(t.TempDir(), "trail.jsonl")
			command := exec.CommandContext(t.Context(), rbacctl, "check", c.pair)
			if c.tenant != "" {
				command.Args = append(command.Args, "--attr", "tenant_id="+c.tenant)
			}
			for name, value := range merged(settings, env{"RBAC_ISSUERS": c.issuers, "RBAC_TOKEN": c.token, "AUDIT_FILE": trail}) {
				command.Env = append(command.Env, name+"="+value)
			}
			output, err := command.CombinedOutput()
			var event struct{ UserID, Reason, PDP string }
			readJSON(t, trail, &event)
			if (err == nil) != c.want.allowed() || (outcome{event.Reason, event.PDP}) != c.want || event.UserID != c.userID {
				t.Errorf("%s, %s: got %+v and %v, want %v for %s\n%s", provider, name, event, err, c.want, c.userID, output)
			}
		}
	}
}
