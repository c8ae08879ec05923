package doctorcmd_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const toolsURL = "https://tools.example.com/mcp"

func examineMCP(t *testing.T, rows string, env []string, more ...string) report {
	t.Helper()
	path := write(t, "version: 1\nurl: "+toolsURL+"\ntools: ["+rows+"]")
	return examineWith(t, []string{"--mcp-rules", path}, slices.Concat(env, more))
}

func TestMCPOnKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).ImportRealm(t, strings.Replace(realmJSON, `{"name": "rag"}`,
		`{"name": "rag", "scopes": [{"name": "query"}]}, {"name": "tool:wipe", "scopes": [{"name": "invoke"}]}`, 1))
	env := []string{"KEYCLOAK_URL=" + realm.URL, "KEYCLOAK_REALM=" + realm.Name, "KEYCLOAK_RESOURCE_SERVER_ID=api"}
	login := func(client string) string { return "RBAC_TOKEN=" + realm.Login(t, client, "", "u", "p").Access }
	// addMapper does what the fix says.
	addMapper := func(client, addTo string) {
		var found []struct{ ID string }
		realm.Admin(t, http.MethodGet, "/clients?clientId="+client, nil, &found)
		realm.Admin(t, http.MethodPost, "/clients/"+found[0].ID+"/protocol-mappers/models", `{"name": "tools", "protocol": "openid-connect",
			"protocolMapper": "oidc-audience-mapper", "config": {"included.custom.audience": "`+toolsURL+`", "`+addTo+`": "true"}}`, nil)
	}
	const rows = `{name: search, resource: rag, scope: query}, {name: find, resource: rag, scope: query},
		{name: wipe, resource: "tool:{name}", scope: invoke}, {name: "jira_*", resource: "tool:{name}", scope: invoke}`

	examineMCP(t, rows, env, login("ui")).failsOnly("token.audience: Clients > ui > Client scopes > ui-dedicated").
		has("fail", `token.audience: "Included Custom Audience" to `+toolsURL+`, turn on "Add to access token"`)
	examineMCP(t, rows, env, login("light")).has("fail", `token.audience: turn on "Add to lightweight access token"`)
	addMapper("ui", "access.token.claim")
	addMapper("light", "lightweight.claim")
	good := login("ui")
	examineMCP(t, rows, env, good).failsOnly().has("pass", "token.audience", "mcp.rules: : 4", "mcp.pairs: pair: 2")
	examineMCP(t, rows, env, login("light")).has("pass", "token.audience")
	examineMCP(t, rows+", {name: a, resource: nope, scope: query}, {name: b, resource: rag, scope: nope}", env, good).
		failsOnly("mcp.pairs: lacks nope#query, rag#nope")
}

func TestMCP(t *testing.T) {
	kc := standIn(t)
	const row = "{name: search, resource: rag, scope: query}"
	env, good := envOf(kc), "RBAC_TOKEN="+tokenWith(kc, map[string]any{"aud": []string{"account", toolsURL}})

	examineMCP(t, row, env).failsOnly().has("skip", "token.audience: no token", "mcp.pairs: no token")
	examineMCP(t, row, env, "RBAC_TOKEN="+tokenWith(kc, map[string]any{"aud": toolsURL + "/"})).failsOnly("token.audience: it holds " + toolsURL + "/")
	examineMCP(t, row, env, good, "RBAC_AUDIENCE=account").failsOnly().has("pass", "token.audience: RBAC_AUDIENCE")
	examineMCP(t, row, env, good, "RBAC_AUDIENCE=tools").failsOnly(`token.audience: lacks "tools"`)
	examine(t, env, good, "RBAC_AUDIENCE=tools").failsOnly(`token.audience: lacks "tools"`)
	examineMCP(t, row, env, good, "KEYCLOAK_RESOURCE_SERVER_ID=nope").failsOnly("audience").has("skip", "mcp.pairs: the audience check failed")
	examineMCP(t, row+","+row, env, good).failsOnly("mcp.rules: already lists").has("skip", "token.audience: mcp.rules", "mcp.pairs: mcp.rules")
	examineMCP(t, "{name: a, resource: Rag, scope: query}", env, good).failsOnly("mcp.rules: RBAC_NAME_RULES")
	examineMCP(t, `{name: "*", resource: "tool:{name}", scope: invoke}`, env, good).failsOnly().has("skip", "mcp.pairs: no row")

	var many []string
	for i := range 201 {
		kc.Define(fmt.Sprintf("tool:t%d#invoke", i))
		many = append(many, fmt.Sprintf(`{name: t%d, resource: "tool:{name}", scope: invoke}`, i))
	}
	examineMCP(t, strings.Join(many, ","), env, good).failsOnly().has("skip", "mcp.pairs: the first 200 of 201")
}
