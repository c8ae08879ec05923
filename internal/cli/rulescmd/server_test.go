package rulescmd

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const shopRealm = `{"enabled": true,
"roles": {"realm": [{"name": "clerk"}, {"name": "boss"}, {"name": "eu/audit"}], "client": {"shop": [{"name": "uma_protection"}, {"name": "packer"}]}},
"groups": [{"name": "staff", "subGroups": [{"name": "night"}]}],
"users": [
  {"username": "ann", "enabled": true, "realmRoles": ["clerk"]},
  {"username": "ben", "enabled": true, "realmRoles": ["boss"]},
  {"username": "service-account-shop", "enabled": true, "serviceAccountClientId": "shop", "clientRoles": {"shop": ["uma_protection"]}},
  {"username": "service-account-viewer", "enabled": true, "serviceAccountClientId": "viewer",
   "clientRoles": {"realm-management": ["view-realm", "view-users", "view-clients"]}}],
"clients": [{"clientId": "viewer", "secret": "viewer-secret", "serviceAccountsEnabled": true},
  {"clientId": "shop", "secret": "secret", "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
   "authorizationSettings": {"allowRemoteResourceManagement": true, "resources": [], "policies": []}}]}`

const shopRules = `version: 1
client: shop
allowRemoteResourceManagement: true
resources:
  - {name: orders, scopes: [view, refund]}
policies:
  - {name: clerks, type: role, roles: [clerk]}
  - {name: bosses, type: role, roles: [boss]}
permissions:
  - {name: view orders, type: scope, resources: [orders], scopes: [view], policies: [clerks]}
`

// A rig runs the commands on a realm, through a proxy that can step in.
type rig struct {
	*testenv.Realm
	server *testenv.KeycloakServer
	proxy  string

	mu     sync.Mutex
	writes int
	// hook may answer a request itself, and then returns true.
	hook func(http.ResponseWriter, *http.Request) bool
}

func newRig(t *testing.T, realm any) *rig {
	server := testenv.Keycloak(t)
	r := &rig{Realm: server.ImportRealm(t, realm), server: server}
	target, err := url.Parse(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	forward := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		r.mu.Lock()
		if request.Method != http.MethodGet && strings.HasPrefix(request.URL.Path, "/admin") {
			r.writes++
		}
		answered := r.hook != nil && r.hook(w, request)
		r.mu.Unlock()
		if !answered {
			forward.ServeHTTP(w, request)
		}
	}))
	t.Cleanup(proxy.Close)
	r.proxy = proxy.URL
	return r
}

func (r *rig) intercept(hook func(http.ResponseWriter, *http.Request) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hook, r.writes = hook, 0
}

func (r *rig) run(t *testing.T, command func(*app.App) *cobra.Command, args ...string) clitest.Result {
	t.Helper()
	env := []string{"KEYCLOAK_URL=" + r.proxy, "KEYCLOAK_REALM=" + r.Name, "RBAC_ADMIN_TOKEN=" + r.server.AdminToken(t)}
	return clitest.Command{New: command, Env: env}.Run(t, args...)
}

func (r *rig) wantNoWrites(t *testing.T) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.writes > 0 {
		t.Errorf("%d writes were sent", r.writes)
	}
}

func (r *rig) id(t *testing.T, path string) string {
	t.Helper()
	var found []struct {
		ID         string
		ResourceID string `json:"_id"`
	}
	if r.Admin(t, http.MethodGet, path, nil, &found); len(found) != 1 {
		t.Fatalf("%s: %v", path, found)
	}
	return found[0].ID + found[0].ResourceID
}

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "rules.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

type planJSON struct {
	ID      string
	Applied bool
	Writes  []string
	Steps   []struct{ Action, Kind, Name string }
	Access  struct{ Gained, Lost map[string][]string }
}

func decode(t *testing.T, result clitest.Result) (plan planJSON) {
	t.Helper()
	if err := json.Unmarshal([]byte(result.Stdout), &plan); err != nil {
		t.Fatalf("%v in %s", err, result.Stdout)
	}
	return plan
}

func TestWorkflow(t *testing.T) {
	r := newRig(t, shopRealm)
	authz := "/clients/" + r.id(t, "/clients?clientId=shop") + "/authz/resource-server"
	first := write(t, shopRules)
	second := write(t, strings.Replace(shopRules, "policies: [clerks]", "policies: [bosses]", 1))
	step := func(name string, test func(*testing.T)) {
		r.intercept(nil)
		if !t.Run(name, test) {
			t.FailNow()
		}
	}

	step("nothing is written without consent", func(t *testing.T) {
		r.run(t, NewPlan, first).Want(t, app.Failed, "+ add resource `orders`", "scopes: [refund, view]", "ann\n  + gains orders#view", "6 to add").WantNo(t, "ben")
		r.run(t, NewPlan, first, "--markdown").Want(t, app.Failed, "```diff\n+ add scope", "orders#view")
		r.run(t, NewApply, first).Want(t, app.Usage, "add --yes")
		r.run(t, NewApply, first, "--yes", "--plan-id", "0123").Want(t, app.Failed, "not the plan that --plan-id names")
		r.wantNoWrites(t)
	})
	step("names that the realm lacks", func(t *testing.T) {
		lacking := strings.Replace(shopRules, "permissions:", `  - {name: a, type: role, roles: [clerk, shop/picker]}
  - {name: b, type: group, groups: [/staff/day]}
  - {name: c, type: user, users: [zoe]}
  - {name: d, type: client, clients: [kiosk]}
permissions:`, 1)
		r.run(t, NewApply, write(t, lacking), "--yes").Want(t, app.Usage, "role `shop/picker`", "group `/staff/day`", "user `zoe`", "client `kiosk`")
		r.wantNoWrites(t)
	})
	step("values that Keycloak cannot use", func(t *testing.T) {
		for policy, want := range map[string]string{
			"type: time, hour: nine": "not a whole number", "type: time, notBefore: tomorrow": "notBefore", "type: rol": "write `role`",
			"type: time, description: " + strings.Repeat("x", 256): "more than 255",
		} {
			r.run(t, NewApply, write(t, "version: 1\npolicies: [{name: p, "+policy+"}]\n"), "--yes").Want(t, app.Usage, want)
		}
		r.run(t, NewApply, write(t, `{"realm": "other", "clients": [{"clientId": "shop", "authorizationServicesEnabled": true}]}`), "--yes", "--prune").
			Want(t, app.Usage, "has no authorizationSettings")
		r.wantNoWrites(t)
	})
	step("an admin who may only view", func(t *testing.T) {
		viewer := clitest.Command{New: NewApply, Env: []string{"KEYCLOAK_URL=" + r.URL, "KEYCLOAK_REALM=" + r.Name, "RBAC_ADMIN_CLIENT_ID=viewer", "RBAC_ADMIN_CLIENT_SECRET=viewer-secret"}}
		viewer.Run(t, first, "--yes").Want(t, app.NoAnswer, "manage-authorization", "Stopped after 0 of").WantNo(t, "viewer-secret")
	})
	step("a second run finishes what an error cut off", func(t *testing.T) {
		r.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			if r.writes == 4 {
				w.WriteHeader(http.StatusBadGateway)
			}
			return r.writes == 4
		})
		cut := r.run(t, NewApply, first, "--yes", "--json").Want(t, app.NoAnswer, "[3/6]", "Stopped after 3 of 6")
		if got := decode(t, cut); got.Applied || len(got.Writes) != 3 {
			t.Errorf("%+v", got)
		}
		r.intercept(nil)
		r.run(t, NewApply, first, "--yes").Want(t, app.OK, "Applied in 3 writes")
		r.run(t, NewPlan, first).Want(t, app.OK, "No change")
	})
	for what, change := range map[string]func(*testing.T){
		"the rules change": func(t *testing.T) { r.Admin(t, http.MethodPost, authz+"/scope", `{"name": "stray"}`, nil) },
		"a user gets a role": func(t *testing.T) {
			var boss json.RawMessage
			r.Admin(t, http.MethodGet, "/roles/boss", nil, &boss)
			r.Admin(t, http.MethodPost, "/users/"+r.id(t, "/users?username=ann")+"/role-mappings/realm", []any{boss}, nil)
		},
	} {
		step("it stops if "+what+" after the plan", func(t *testing.T) {
			r.beforeRead(2, func() { change(t) })
			r.run(t, NewApply, second, "--yes").Want(t, app.Failed, "the server changed after the plan was shown")
			r.wantNoWrites(t)
		})
	}
	step("a reviewed plan is applied, although somebody signs up", func(t *testing.T) {
		plan := decode(t, r.run(t, NewPlan, second, "--json").Want(t, app.Failed))
		if len(plan.Steps) != 1 || !slices.Equal(plan.Access.Gained["ben"], []string{"orders#view"}) {
			t.Errorf("%+v", plan)
		}
		r.beforeRead(2, func() {
			r.Admin(t, http.MethodPost, "/partialImport", `{"users": [{"username": "cat", "enabled": true, "realmRoles": ["boss"]}]}`, nil)
		})
		r.run(t, NewApply, second, "--yes", "--plan-id", plan.ID).Want(t, app.OK, "policies: [clerks] -> [bosses]", "stay unless you add --prune: scope stray")
	})
	step("a write that had no effect is noticed", func(t *testing.T) {
		r.intercept(func(_ http.ResponseWriter, request *http.Request) bool { return request.Method == http.MethodPut })
		r.run(t, NewApply, first, "--yes").Want(t, app.Failed, "still differs from the file in 1 thing")
	})
	step("a user's resource counts in the id, and can be applied", func(t *testing.T) {
		reviewed := decode(t, r.run(t, NewPlan, first, "--json").Want(t, app.Failed)).ID
		owned := write(t, strings.Replace(shopRules, "resources:\n", "resources:\n  - {name: payroll, owner: ann}\n", 1))
		r.run(t, NewApply, owned, "--yes", "--plan-id", reviewed).Want(t, app.Failed, "not the plan that --plan-id names")
		r.run(t, NewApply, owned, "--yes").Want(t, app.OK, "add resource `payroll`")
		r.Admin(t, http.MethodDelete, authz+"/resource/"+r.id(t, authz+"/resource?name=payroll"), nil, nil)
	})
	step("prune spares what users own or may share", func(t *testing.T) {
		r.Admin(t, http.MethodPost, authz+"/resource", `{"name": "diary", "owner": "ann", "scopes": [{"name": "read"}]}`, nil)
		r.Admin(t, http.MethodPost, authz+"/resource", `{"name": "album", "ownerManagedAccess": true, "scopes": [{"name": "read"}]}`, nil)
		r.Share(t, "ben", r.id(t, authz+"/resource?name=album"), "read")
		r.run(t, NewApply, write(t, "version: 1\nallowRemoteResourceManagement: true\n"), "--yes", "--prune").
			Want(t, app.OK, "- remove resource `orders`", "- loses orders#view", "resource album")
		r.id(t, authz+"/resource?name=diary")
		r.id(t, authz+"/policy?type=uma&owner="+r.id(t, "/clients?clientId=shop"))
		r.run(t, NewExport).Want(t, app.OK, "album").WantNo(t, "diary", "orders", "uma")
	})
	step("every field comes back", func(t *testing.T) {
		want, err := os.ReadFile("testdata/every-field.yaml")
		if err != nil {
			t.Fatal(err)
		}
		r.Admin(t, http.MethodDelete, authz+"/resource/"+r.id(t, authz+"/resource?name=album"), nil, nil)
		r.run(t, NewApply, "testdata/every-field.yaml", "--yes", "--prune").Want(t, app.OK)
		if got := r.run(t, NewExport).Want(t, app.OK).Stdout; got != string(want) {
			t.Errorf("the export is\n%s", got)
		}
	})
}

// beforeRead calls do just before the realm is read for the nth time.
func (r *rig) beforeRead(n int, do func()) {
	r.intercept(func(_ http.ResponseWriter, request *http.Request) bool {
		if request.URL.Path == "/admin/realms/"+r.Name {
			if n--; n == 0 {
				do()
			}
		}
		return false
	})
}

// TestRecordedRealmsOnKeycloak takes every recorded realm if UMAAUTHZ_TEST_ALL_REALMS is set.
func TestRecordedRealmsOnKeycloak(t *testing.T) {
	files := []string{testenv.Shared(t, "public/quickstart-servlet.realm.json")}
	if os.Getenv("UMAAUTHZ_TEST_ALL_REALMS") != "" {
		files = recordedRealms(t)
	}
	for _, file := range files {
		t.Run(filepath.Base(filepath.Dir(file))+"/"+filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			r := newRig(t, text)
			for _, client := range resourceServers(file) {
				exported := r.run(t, NewExport, "--client", client).Want(t, app.OK).Stdout
				saved := write(t, exported)
				r.run(t, NewPlan, saved, "--prune").Want(t, app.OK, "No change")
				if strings.Contains(file, "policy-throws") { // apply refuses to write its broken time policy
					continue
				}
				r.run(t, NewApply, write(t, "version: 1\n"), "--client", client, "--prune", "--yes").Want(t, app.OK)
				r.run(t, NewApply, saved, "--prune", "--yes").Want(t, app.OK)
				if again := r.run(t, NewExport, "--client", client).Stdout; again != exported {
					t.Errorf("%s was\n%s\nand is now\n%s", client, exported, again)
				}
			}
		})
	}
}
