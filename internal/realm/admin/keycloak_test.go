package admin_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/umaauthz/realm"
)

type object = map[string]any

const secret = "the-viewers-secret"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func recorded(t *testing.T, name string, out any) {
	t.Helper()
	text := must(os.ReadFile(filepath.Join(testenv.Root(), "testdata", "keycloak", "realms", name)))
	// Ids are unique to a server, and other tests may import the same realm.
	text = regexp.MustCompile(`[0-9a-f]{8}((-[0-9a-f]{4}){3}-[0-9a-f]{12})`).ReplaceAll(text, []byte(rand.Text()[:8]+"$1"))
	if err := json.Unmarshal(text, out); err != nil {
		t.Fatal(err)
	}
}

func add(to object, key string, entry any) {
	entries, _ := to[key].([]any)
	to[key] = append(entries, entry)
}

// addAdmin adds a client whose service account has these admin roles.
func addAdmin(file object, id string, roles ...string) {
	add(file, "clients", object{"clientId": id, "secret": secret, "serviceAccountsEnabled": true, "attributes": object{"client.secret.rotated": secret}})
	add(file, "users", object{
		"username": "service-account-" + id, "enabled": true, "serviceAccountClientId": id, "clientRoles": object{"realm-management": roles},
	})
}

func as(t *testing.T, server *testenv.Realm, client string) admin.Options {
	token := server.Login(t, client, secret, "", "").Access
	return admin.Options{
		Options: keycloak.Options{URL: server.URL, Realm: server.Name},
		Token:   func(context.Context) (string, error) { return token, nil },
	}
}

func read(t *testing.T, opts admin.Options) *eval.Model {
	t.Helper()
	file, err := admin.Read(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(string(must(json.Marshal(file))), secret) {
		t.Error("a client's secret was kept")
	}
	model, err := eval.Compile(file, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return model
}

type recording struct {
	Pairs []string
	Users map[string]struct{ Allowed []string }
}

func (want recording) compare(t *testing.T, model *eval.Model, name string) {
	t.Helper()
	evaluation := model.Evaluate(must(model.User(name)))
	for _, pair := range want.Pairs {
		resource, scope, _ := strings.Cut(pair, "#")
		got := evaluation.Decide(names.Pair{Resource: resource, Scope: scope})
		if got.Verdict == eval.Unknown || (got.Verdict == eval.Allow) != slices.Contains(want.Users[name].Allowed, pair) {
			t.Errorf("%s, %s: %+v", name, pair, got)
		}
	}
}

// addNotSales adds a resource for those whose attribute "dept" is not "sales".
func addNotSales(file object) {
	clients, _ := file["clients"].([]any)
	client, _ := clients[0].(object)
	settings, _ := client["authorizationSettings"].(object)
	add(settings, "resources", object{"name": "not-sales"})
	add(settings, "policies", object{"name": "dept", "type": "regex", "logic": "NEGATIVE", "config": object{"targetClaim": "dept", "pattern": "sales"}})
	add(settings, "policies", object{"name": "by dept", "type": "resource", "config": object{"resources": `["not-sales"]`, "applyPolicies": `["dept"]`}})
}

func notSales(model *eval.Model, name string) eval.Decision {
	return model.Evaluate(must(model.User(name))).Decide(names.Pair{Resource: "not-sales"})
}

func TestRecordedRealm(t *testing.T) {
	var file object
	var want recording
	recorded(t, "01.realm.json", &file)
	recorded(t, "01.decisions.json", &want)
	least := []string{"view-realm", "view-users", "view-clients"}
	users, _ := file["users"].([]any)
	for _, user := range users {
		delete(user.(object), "credentials") // none of them logs in, and hashing takes most of an import
	}
	addNotSales(file)
	addAdmin(file, "viewer", least...)
	for i, role := range least {
		// The query roles make Keycloak filter its lists instead of refusing them.
		addAdmin(file, "no-"+role, slices.Concat(least[:i], least[i+1:], []string{"query-users", "query-groups", "query-clients", "query-realms"})...)
	}
	server := testenv.Keycloak(t).ImportRealm(t, file)
	viewer := as(t, server, "viewer")

	t.Run("hidden attributes give no wrong verdict", func(t *testing.T) {
		model := read(t, viewer)
		for name := range want.Users {
			want.compare(t, model, name)
		}
		if got := notSales(model, "ann"); got.Verdict != eval.Unknown || !strings.Contains(got.Cause, "hidden from admins") {
			t.Errorf("ann, whose department is hidden: %+v", got)
		}
	})
	var profile object
	server.Admin(t, http.MethodGet, "/users/profile", nil, &profile)
	profile["unmanagedAttributePolicy"] = "ADMIN_VIEW"
	server.Admin(t, http.MethodPut, "/users/profile", profile, nil)

	t.Run("all decisions", func(t *testing.T) {
		model := read(t, viewer)
		for name := range want.Users {
			want.compare(t, model, name)
		}
		if ann, bob := notSales(model, "ann"), notSales(model, "bob"); ann.Verdict != eval.Deny || bob.Verdict != eval.Allow {
			t.Errorf("by department: ann %+v, bob %+v", ann, bob)
		}
		if len(want.Users) == 0 || len(model.Users()) != len(want.Users)+5 || len(model.LookupUser("ann").Attributes) == 0 {
			t.Errorf("users are %v, and ann is %+v", model.Users(), model.LookupUser("ann"))
		}
	})
	t.Run("one user", func(t *testing.T) {
		one := viewer
		one.User = "Ann"
		want.compare(t, read(t, one), "ann")
	})
	t.Run("each missing role is named", func(t *testing.T) {
		for _, role := range least {
			_, err := admin.Read(t.Context(), as(t, server, "no-"+role))
			if lacks, ok := errors.AsType[*admin.RoleError](err); !ok || !slices.Equal(lacks.Missing, []string{role}) {
				t.Errorf("without %s: %v", role, err)
			}
		}
	})
	t.Run("Fetch", func(t *testing.T) {
		fetched, err := realm.Fetch(t.Context(), realm.Server{URL: server.URL, Token: viewer.Token}, realm.Options{Realm: server.Name})
		if err != nil {
			t.Fatal(err)
		}
		if allowed, _ := must(fetched.User("ann")).Grants(); len(allowed) != len(want.Users["ann"].Allowed) {
			t.Errorf("ann may %v, want %v", allowed, want.Users["ann"].Allowed)
		}
	})
	t.Run("what was deleted stays deleted", func(t *testing.T) {
		before := read(t, viewer)
		i := slices.IndexFunc(before.Policies, func(p *eval.Policy) bool { return len(p.Users) > 0 })
		gone := before.Policies[i].Users[0]
		for _, path := range []string{"/users/" + before.LookupUser(gone).ID, "/roles/offline_access", "/roles/uma_authorization"} {
			server.Admin(t, http.MethodDelete, path, nil, nil)
		}
		model := read(t, viewer)
		if held := model.Expand(model.DefaultRole); held[eval.Role{Name: "offline_access"}] || held[eval.Role{Name: "uma_authorization"}] {
			t.Errorf("the default role includes %v", held.Sorted())
		}
		for name := range want.Users {
			if name != gone {
				want.compare(t, model, name)
			}
		}
	})
}

const (
	pageSize = 8
	many     = 15 // three pages, and more than Keycloak's default page of subgroups
	last     = "n014"
)

func largeRealm() object {
	file, settings, parent := object{"realm": "large", "enabled": true}, object{}, object{"name": "all"}
	var roles []object
	var names []string
	for i := range many {
		name := fmt.Sprintf("n%03d", i)
		roles, names = append(roles, object{"name": name}), append(names, name)
		add(file, "users", object{"username": name, "enabled": true, "realmRoles": []string{"a/b c%"}, "groups": []string{"/all", "/all/" + name}})
		add(parent, "subGroups", object{"name": name})
		add(settings, "resources", object{"name": name, "scopes": []object{{"name": name}}})
		add(settings, "policies", object{"name": name, "type": "group", "config": object{"groups": `[{"path":"/all/` + name + `"}]`}})
	}
	add(settings, "policies", object{"name": "z", "type": "resource", "config": object{"resources": `["` + last + `"]`, "applyPolicies": `["` + last + `"]`}})
	file["roles"] = object{"realm": append(roles, object{"name": "a/b c%", "composite": true, "composites": object{"realm": names}})}
	add(file, "groups", parent)
	add(file, "clients", object{"clientId": "app", "serviceAccountsEnabled": true, "authorizationServicesEnabled": true, "authorizationSettings": settings})
	addAdmin(file, "viewer", "view-realm", "view-users", "view-clients")
	return file
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestLargeRealmLosesNothing(t *testing.T) {
	server := testenv.Keycloak(t).ImportRealm(t, largeRealm())
	opts := as(t, server, "viewer").WithPageSize(pageSize)
	var byUser atomic.Int32
	pagedByDefault := regexp.MustCompile(`/(users|members|groups|children|clients|roles|composites|resource|scope|policy)$`)
	opts.HTTPClient = &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) {
		if r.Method != http.MethodGet {
			t.Errorf("%s %s", r.Method, r.URL)
		}
		if strings.HasSuffix(r.URL.Path, "/role-mappings") {
			byUser.Add(1)
		}
		if pagedByDefault.MatchString(r.URL.Path) && !r.URL.Query().Has("max") {
			t.Errorf("%s leaves the page size to Keycloak", r.URL)
		}
		return http.DefaultTransport.RoundTrip(r)
	})}
	model := read(t, opts)
	got := []int{len(model.Users()) - 2, len(model.Groups) - 1, len(model.Resources), len(model.Scopes), len(model.Policies) - 1}
	if !slices.Equal(got, slices.Repeat([]int{many}, 5)) || byUser.Load() != 2 {
		t.Errorf("users, subgroups, resources, scopes and policies: %v, want %d each; %d users read singly", got, many, byUser.Load())
	}
	for i := range many {
		user := must(model.User(fmt.Sprintf("n%03d", i)))
		allowed := model.Evaluate(user).Verdict(names.Pair{Resource: last, Scope: last}) == eval.Allow
		if len(user.Groups) != 2 || len(user.Held) != many+1 || allowed != (i == many-1) {
			t.Fatalf("%s has %d groups and %d roles, allowed: %v", user.Name, len(user.Groups), len(user.Held), allowed)
		}
	}

	opts.User = "n007"
	one := read(t, opts)
	if !slices.Equal(one.Users(), []string{"n007", "service-account-app", "service-account-viewer"}) ||
		!slices.Equal(eval.DirectRoles(one.LookupUser("n007")), eval.DirectRoles(model.LookupUser("n007"))) {
		t.Errorf("for one user: %v", one.File.Users)
	}

	// With admin permissions on, a viewer whose token shows the roles still sees everyone.
	server.Admin(t, http.MethodPut, "", object{"adminPermissionsEnabled": true}, nil)
	opts.User = last
	if !slices.ContainsFunc(read(t, opts).File.Users, func(u export.User) bool { return u.Username == last && len(u.Groups) == 2 }) {
		t.Error("with admin permissions, the user or a group is lost")
	}
}
