package lint

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// bare keeps Keycloak from making keys and client scopes, which takes most of an import's time.
const bare = `,"clientScopes":[],"components":{"org.keycloak.keys.KeyProvider":[{"name":"h","providerId":"hmac-generated","config":{}}]}`

// refusedFiles maps a part of each finding to a realm that Keycloak refuses for that cause alone.
func refusedFiles() map[string]sketch {
	long := strings.Repeat("x", maxShort+1)
	twice := func(format string) string { return fmt.Sprintf(format, "cat") + fmt.Sprintf(format, "dan") }
	const subMapper = `{"name":"m","protocol":"openid-connect","protocolMapper":"oidc-sub-mapper"}`
	return map[string]sketch{
		"field enabeld: write `enabled`":                         {realm: `,"enabeld":true`},
		"field _comment: remove it":                              {realm: `,"_comment":null`},
		"field users[`cat`].Enabled: write `enabled`":            {users: twice(`,{"username":%q,"Enabled":true}`)},
		"policies[`p`].roles: move it into `config`":             {policies: `,{"name":"p","type":"role","roles":[{"id":"staff"}]}`},
		"policies[`p`].config.roles: correct the value":          {policies: `,{"name":"p","type":"role","config":{"roles":[{"id":"staff"}]}}`},
		"config.roles[0].requird: write `required`":              {policies: policy("p", "role", "roles", `[{"id":"staff","requird":true}]`)},
		"config.groups[0].extendChildrn: write `extendChildren`": {policies: policy("p", "group", "groups", `[{"path":"/hr","extendChildrn":true}]`)},
		"config.clientScopes[0].x: remove it":                    {policies: policy("p", "client-scope", "clientScopes", `[{"id":"offline_access","x":1}]`)},
		"policies[`p`]: add it":                                  {policies: `,{"name":"p"}`},
		"policies[3]: add it":                                    {policies: `,{"type":"role"}`},
		"policies[`p`].description: correct":                     {policies: `,{"name":"p","type":"role","description":"` + long + `"}`},
		"policies[`" + long[:60] + "`].name: correct":            {policies: policy(long, "role")},
		"resources[`" + long[:60] + "`].name: correct":           {resources: `,{"name":"` + long + `"}`},
		"scopes[`" + long[:60] + "`].name: correct":              {server: `,"scopes":[{"name":"` + long + `"}]`},
		"defaultRole.name: correct":                              {realm: `,"defaultRole":{"name":"` + long + `"}`},
		"defaultRole.description: correct":                       {realm: `,"defaultRole":{"name":"d","description":"` + long + `"}`},
		"clients[`app`].description: correct":                    {client: `,"description":"` + long + `"`},
		"authorizationSettings.decisionStrategy: correct":        {server: `,"decisionStrategy":"CONSENSUS"`},
		"authorizationSettings.policyEnforcementMode: correct":   {server: `,"policyEnforcementMode":"enforcing"`},
		"field sslRequired: correct":                             {realm: `,"sslRequired":"sometimes"`},
		"field verifyEmail: correct":                             {realm: `,"verifyEmail":"yes"`},
		"field accessTokenLifespan: correct":                     {realm: `,"accessTokenLifespan":"5m"`},
		"users[`cat`].realmRoles: correct":                       {users: `,{"username":"cat","realmRoles":"staff"}`},
		"users[`dan`].email: change one":                         {users: `,{"username":"cat","email":"a@example.com"},{"username":"dan","email":"A@example.com"}`},
		"users[`dan`].id: rename":                                {users: twice(`,{"username":%q,"id":"same"}`)},
		"users[`dan`].clientRoles: declare it":                   {users: twice(`,{"username":%q,"clientRoles":{"app":["editor"]}}`)},
		"users[`cat`].serviceAccountClientId: define it":         {users: `,{"username":"cat","serviceAccountClientId":"none"}`},
		"protocolMappers[`m`].name: rename":                      {client: `,"protocolMappers":[` + subMapper + "," + subMapper + "]"},
		"protocolMappers[`m`]: add it":                           {client: `,"protocolMappers":[{"name":"m","protocolMapper":"oidc-sub-mapper"}]`},
		"field scopeMappings: define it":                         {realm: `,"scopeMappings":[{"clientScope":"none","roles":["staff"]}]`},
		"field clientScopeMappings: define it":                   {realm: `,"clientScopeMappings":{"app":[{"client":"none","roles":["x"]}]}`},
		"roles.realm[`staff`].name: rename":                      {edits: []string{`{"name":"staff"}`, `{"name":"staff"},{"name":"staff"}`}},
		"field roles: move them":                                 {edits: []string{`"roles":{"realm":[{"name":"admin"},{"name":"staff"}]}`, `"applications":[{"name":"old"}]`}},
		"field roles.client: define it":                          {edits: []string{`"roles":{`, `"roles":{"client":{"none":[]},`}},
		"groups[`hr`].name: rename":                              {edits: []string{`{"name":"hr"}`, `{"name":"hr"},{"name":"hr"}`}},
		"clients[`b`].clientId: rename":                          {edits: []string{`"clients":[`, `"clients":[{"clientId":"b"},{"clientId":"b"},`}},
		"clientScopes[`s`].name: rename":                         {edits: []string{`"clientScopes":[`, `"clientScopes":[{"name":"s"},{"name":"s"}`}},
	}
}

// oddButImported comes close to each rule.
func oddButImported() sketch {
	both := func(roles string) string {
		return fmt.Sprintf(`,{"username":"cat","email":"a@example.com",%s},{"username":"dan","email":"a@example.com",%[1]s}`, roles)
	}
	return sketch{
		realm: `,"duplicateEmailsAllowed":"True","sslRequired":"None","accessTokenLifespan":"300","notBefore":"","rememberMe":1,"displayName":5,
			"loginTheme":null,"scopeMappings":[{"client":"account-console","roles":["new"]},{"clientScope":"offline_access","roles":["staff"]}],
			"clientScopeMappings":{"app":[{"client":"app","roles":["mapped"]}]}`,
		users: both(`"realmRoles":["undeclared"],"attributes":{"a":"b"},
			"clientRoles":{"app":["mapped","grouped"],"account":["delete-account"],"realm-management":["view-users"]}`) +
			`,{"username":"eve","clientRoles":{"app":["once"]}}`,
		client:   `,"description":"` + strings.Repeat("é", maxShort) + `"`,
		policies: policy("p", "group", "groups", `[{"id":null,"path":"/hr","extendChildren":"true"}]`),
		edits: []string{`{"name":"hr"}`, `{"name":"hr","clientRoles":{"app":["grouped"]}},{"name":"HR"}`,
			`"clientScopes":[`, `"clientScopes":[{"name":"s","protocol":"openid-connect","anything":1}`},
	}
}

func (s sketch) bare() []byte {
	s.realm += bare
	return []byte(strings.NewReplacer(s.edits...).Replace(string(s.json())))
}

// refusalsOf returns the errors that say that a file would be refused, each as "place: fix".
func refusalsOf(tb testing.TB, path string) (found []string) {
	tb.Helper()
	var opts Options
	file, err := export.Inspect(path, "", nil, opts.Shapes.Check)
	findings := opts.Shapes.Findings()
	if err == nil {
		m, err := eval.Compile(file, eval.Options{Client: eval.ResourceServers(file)[0], Lenient: true})
		must(tb, err)
		findings = Lint(m, opts).Findings
	} else if len(findings) == 0 {
		tb.Fatal(err)
	}
	for _, f := range findings {
		if f.ID == "import-refused" && f.Severity == Error {
			found = append(found, f.Place+": "+f.Fix)
		}
	}
	return found
}

func saved(tb testing.TB, text []byte) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "realm.json")
	must(tb, os.WriteFile(path, text, 0o600))
	return path
}

func TestRefusalsNameTheField(t *testing.T) {
	for want, s := range refusedFiles() {
		if got := refusalsOf(t, saved(t, s.bare())); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	for name, s := range map[string]sketch{
		"odd": oddButImported(), "for keycloak-config-cli": {realm: `,"userProfile":{}`}, "a placeholder": {realm: `,"notBefore":"${N}"`},
		"a later release": {realm: `,"keycloakVersion":"26.8.0","novelty":1`},
	} {
		if got := refusalsOf(t, saved(t, s.bare())); got != nil {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

// Keycloak imported or exported each of these files.
func TestRealFilesAreNotRefused(t *testing.T) {
	check := func(t *testing.T, pattern string) {
		paths, _ := filepath.Glob(pattern)
		if paths == nil {
			t.Errorf("no %s", pattern)
		}
		for _, path := range paths {
			if got := refusalsOf(t, path); got != nil {
				t.Errorf("%s: %q", path, got)
			}
		}
	}
	for _, pattern := range []string{"realm.json", "keycloak/realms/*.realm.json", "keycloak/realms/*export.json", "keycloak/realms/*settings.json"} {
		check(t, filepath.Join(testenv.Root(), "testdata", pattern))
	}
	t.Run("of other projects", func(t *testing.T) {
		check(t, filepath.Join(testenv.Shared(t, "public"), "*.realm.json"))
		check(t, testenv.Shared(t, "caipe/realm-config.example.json"))
	})
}

func TestKeycloakRefusesWhatLintRefuses(t *testing.T) {
	k := testenv.Keycloak(t)
	imports := func(text []byte) bool {
		name := "umaauthz-test-" + strings.ToLower(rand.Text()[:8])
		body := strings.NewReplacer(`"realm":"r"`, `"realm":"`+name+`"`, "uid-10", name).Replace(string(text))
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, k.URL+"/admin/realms", strings.NewReader(body))
		must(t, err)
		req.Header = http.Header{"Authorization": {"Bearer " + k.AdminToken(t)}, "Content-Type": {"application/json"}}
		unlock := k.LockAdmin(t)
		reply, err := http.DefaultClient.Do(req)
		unlock()
		must(t, err)
		must(t, reply.Body.Close())
		if reply.StatusCode == http.StatusCreated {
			k.Admin(t, http.MethodDelete, "/admin/realms/"+name, nil, nil)
		} else if !slices.Contains([]int{400, 409, 500}, reply.StatusCode) {
			t.Fatalf("status %d", reply.StatusCode)
		}
		return reply.StatusCode == http.StatusCreated
	}
	if !imports(oddButImported().bare()) {
		t.Fatal("Keycloak refuses the realm that lint takes")
	}
	for name, s := range refusedFiles() {
		if imports(s.bare()) {
			t.Errorf("Keycloak imports the realm with %s", name)
		}
	}
}

// A later Keycloak adds keys, and this test names those that shapes.txt lacks.
func TestShapesKnowWhatKeycloakExports(t *testing.T) {
	var exported json.RawMessage
	testenv.Keycloak(t).Personas(t).Admin(t, http.MethodPost, "/partial-export?exportClients=true&exportGroupsAndRoles=true", nil, &exported)
	var shapes Shapes
	if shapes.Check(exported); len(shapes.refusals) > 0 && !shapes.newer || !strings.Contains(string(exported), `"authenticationFlows"`) {
		t.Errorf("got %+v", shapes.Findings())
	}
}

func TestEveryTypeOfTheShapesIsDefined(t *testing.T) {
	for name, k := range kinds() {
		for _, shape := range slices.Collect(maps.Values(k.types)) {
			shape = strings.TrimLeft(shape, "[]{}")
			if kinds()[shape] == nil && !strings.Contains(shape, "|") && !slices.Contains([]string{"text", "short", "bool", "number", "any"}, shape) {
				t.Errorf("%s has the type %q", name, shape)
			}
		}
	}
}

func TestSettingsError(t *testing.T) {
	var shapes Shapes
	var noise strings.Builder
	for i := range 3 * maxRefusals {
		fmt.Fprintf(&noise, `"key%d":1,`, i)
	}
	shapes.Check([]byte(`{"realm":"r",` + noise.String() + `"clients":[{"clientId":"a","x":1,"authorizationSettings":{}},
		{"authorizationSettings":{"policies":[{"name":"p","type":"role","logik":"hunter2"}]},"clientId":"b"}]}`))
	if err := shapes.SettingsError("a"); err != nil {
		t.Error(err)
	}
	for _, client := range []string{"b", ""} {
		if got := fmt.Sprint(shapes.SettingsError(client)); !strings.Contains(got, "policies[`p`].logik") || strings.Contains(got, "hunter2") {
			t.Errorf("client %q: %s", client, got)
		}
	}
}

func FuzzShapes(f *testing.F) {
	for _, s := range refusedFiles() {
		f.Add(s.bare())
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var shapes Shapes
		shapes.Check(text)
		if n := len(shapes.Findings()); n > 2*maxRefusals || n > 0 && !json.Valid(text) {
			t.Errorf("%d findings", n)
		}
	})
}
