package eval_test

import (
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// exported marks a realm as one that a server wrote, and edits its text.
func exported(realm string, edits ...string) string {
	return `{"keycloakVersion": "26.7.3", "authenticationFlows": [],` + edited(realm, edits...)[1:]
}

func edited(realm string, edits ...string) string {
	return strings.NewReplacer(edits...).Replace(realm)
}

func wantCauses(t *testing.T, cases map[string]verdictCase) {
	t.Helper()
	for name, c := range cases {
		if got := explain(t, c.realm); got.Verdict != c.want || !strings.Contains(got.Cause, c.cause) || strings.Contains(asJSON(got), "hunter2") {
			t.Errorf("%s: %+v, want %v with %q", name, got.Decision, c.want, c.cause)
		}
	}
}

type verdictCase struct {
	realm string
	want  eval.Verdict
	cause string
}

func roles(list string) object { return policy("p", "role", object{"roles": list}) }

func TestExportIsTakenAsItsServerHasIt(t *testing.T) {
	byDefault := func(p object) string {
		return edited(guarded(nil, p), `"realmRoles":["staff"]`, `"realmRoles":["default-roles-small"]`)
	}
	offline, account := byDefault(roles(`[{"id":"offline_access"}]`)), byDefault(roles(`[{"id":"account/view-profile"}]`))
	uma := byDefault(matches("realm_access.roles", ".*uma_authorization.*"))
	users := func(list string) object { return policy("p", "user", object{"users": list}) }
	scopes := policy("p", "client-scope", object{"clientScopes": `[{"id":"gone","required":true},{"id":"profile"}]`})
	wantCauses(t, map[string]verdictCase{
		"an import adds offline_access":    {offline, allow, ""},
		"an import adds account's roles":   {account, allow, ""},
		"an import adds uma_authorization": {uma, allow, ""},
		"deleted offline_access":           {exported(offline), deny, ""},
		"deleted account":                  {exported(account), deny, ""},
		"deleted uma_authorization":        {exported(uma), deny, ""},
		"deleted user":                     {exported(guarded(nil, users(`["gone"]`))), deny, ""},
		"deleted user beside another":      {exported(guarded(nil, users(`["gone","ann"]`))), allow, ""},
		"deleted required scope":           {exported(guarded(nil, scopes)), allow, ""},
		"slash in a group's name":          {exported(guarded(nil, policy("p", "group", object{"groups": `[{"path":"/a/b"}]`}))), unknown, "slash"},
		"slash in a client's id": {exported(guarded(nil, roles(`[{"id":"https://a.example/use"}]`)),
			`"realmRoles":["staff"]`, `"clientRoles":{"https://a.example":["use"]}`, `"clients":[`, `"clients":[{"clientId":"https://a.example"},`), allow, ""},
	})

	// One whom the export lacks may live in LDAP, and a denial here would turn into an allow under NEGATIVE.
	model := compile(t, exported(guarded(nil, negative(users(`["zed"]`)))), eval.Options{})
	for name, want := range map[string]eval.Verdict{"zed": unknown, "yan": allow} {
		if got := model.Evaluate(model.Bearer(object{"sub": "f:1", "preferred_username": name})).Decide(pair("doc#view")); got.Verdict != want {
			t.Errorf("%s's token: %+v", name, got)
		}
	}
}

func TestPlaceholdersAreNeverReadAsText(t *testing.T) {
	mapper := func(kind string, config object) []object {
		return []object{{"name": "m", "protocolMapper": kind, "config": config}}
	}
	tier := mapper(eval.HardcodedClaimMapper, object{"claim.name": "tier", "claim.value": "${TIER}", "access.token.claim": true})
	staff := roles(`[{"id":"staff"}]`)
	withEmail := func(p object) string {
		return edited(guarded(nil, p), `"username":"ann"`, `"username":"ann","email":"${mail}"`)
	}
	wantCauses(t, map[string]verdictCase{
		"required role":    {guarded(nil, roles(`[{"id":"staff"},{"id":"${ROLE}","required":true}]`)), unknown, "`${ROLE}`"},
		"pattern":          {guarded(nil, negative(matches("azp", "${env.APP}"))), unknown, "`${env.APP}`"},
		"mapper's value":   {guarded(tier, negative(matches("tier", "gold"))), unknown, "`${TIER}`"},
		"unread mapper":    {guarded(tier, staff), allow, ""},
		"mapper's role":    {guarded(mapper(eval.HardcodedRoleMapper, object{"role": "${ROLE}"}), roles(`[{"id":"admin"}]`)), unknown, "`${ROLE}`"},
		"user's address":   {withEmail(negative(matches("email", ".*@example.com"))), unknown, "`${mail}`"},
		"unread address":   {withEmail(staff), allow, ""},
		"client's id":      {edited(guarded(nil, matches("azp", "shop")), `"app"`, `"${APP}"`), unknown, "`${APP}`"},
		"realm and secret": {edited(guarded(nil, staff), `"small"`, `"${REALM}"`, `"app"`, `"app","secret":"${SECRET}"`), allow, ""},
	})
	for _, edit := range [][]string{
		{`["staff"]`, `["${X}"]`}, {`"eng"`, `"${X}"`}, {`"diary"`, `"${X}"`}, {`"view"`, `"${X}"`},
		{`"app"`, `"app","defaultClientScopes":["${X}"]`}, {`"resources":"[`, `"defaultResourceType":"${X}","resources":"[`},
	} {
		file, err := export.Parse([]byte(edited(guarded(nil, staff), edit...)), "", nil)
		if err == nil {
			_, err = eval.Compile(file, eval.Options{})
		}
		if err == nil || !strings.Contains(err.Error(), "placeholder `${X}`") {
			t.Errorf("%s: %v", edit[1], err)
		}
	}
}

// Keycloak evaluates a permission for another scope if it names the resource, and answers 500 if
// that throws. It does not look at one that names only the other scope.
func TestScriptOnAnotherScope(t *testing.T) {
	realm := func(config object) string {
		config["scopes"], config["applyPolicies"] = `["edit"]`, `["script"]`
		return edited(guarded(nil, roles(`[{"id":"staff"}]`), policy("script", "js", nil), policy("other", "scope", config)),
			`{"name":"view"}`, `{"name":"view"},{"name":"edit"}`)
	}
	wantCauses(t, map[string]verdictCase{
		"tied to the resource": {realm(object{"resources": `["doc"]`}), unknown, "if it throws"},
		"tied to the scope":    {realm(object{}), allow, ""},
	})
}

func TestOldKeysThatAnImportStillTakes(t *testing.T) {
	realm := func(annHas, clientHas string, more ...string) string {
		return edited(guarded(nil, roles(`[{"id":"web/use"}]`)),
			append(more, `"realmRoles":["staff"]`, annHas, `"clients":[`, `"clients":[{"clientId":"web"`+clientHas+`},`)...)
	}
	const narrow = `"app","fullScopeAllowed":false`
	wantCauses(t, map[string]verdictCase{
		"a client's defaultRoles": {realm(`"realmRoles":["default-roles-small"]`, `,"defaultRoles":["use"]`), allow, ""},
		"applicationRoles":        {realm(`"applicationRoles":{"web":["use"]}`, ""), allow, ""},
		"no scope mapping":        {realm(`"clientRoles":{"web":["use"]}`, "", `"app"`, narrow), deny, ""},
		"applicationScopeMappings": {realm(`"clientRoles":{"web":["use"]}`, "", `"app"`, narrow,
			`"small"`, `"small","applicationScopeMappings":{"web":[{"client":"app","roles":["use"]}]}`), allow, ""},
	})
}
