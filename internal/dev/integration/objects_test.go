package integration_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

type object = map[string]any

// A requestCounter counts the requests to the token endpoint.
type requestCounter struct{ atomic.Int64 }

func (c *requestCounter) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Method == http.MethodPost {
		c.Add(1)
	}
	return http.DefaultTransport.RoundTrip(req)
}

func countedService(t *testing.T, layers ...env) (*umaauthz.Authorizer, *requestCounter) {
	t.Helper()
	cfg, requests := configOf(t, append(layers, uncached)...), &requestCounter{}
	cfg.HTTPClient = &http.Client{Transport: requests}
	return open(t, cfg), requests
}

func user(name string) object {
	return object{
		"username": name, "enabled": true, "email": name + "@example.com", "firstName": name, "lastName": "Test",
		"credentials": []object{{"type": "password", "value": "pw"}},
	}
}

// An objectRealm has the users ann, bob and cat, the scopes view, edit and delete, and a policy that everyone passes.
type objectRealm struct {
	*testenv.Realm
	t     *testing.T
	authz string
}

func newObjectRealm(t *testing.T, moreClients ...object) objectRealm {
	realm := testenv.Keycloak(t).ImportRealm(t, object{
		"enabled": true, "userManagedAccessAllowed": true, "users": []object{user("ann"), user("bob"), user("cat")},
		"clients": append(moreClients, object{
			"clientId": "api", "secret": "s", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
			"authorizationSettings": object{
				"allowRemoteResourceManagement": true, "scopes": []object{{"name": "view"}, {"name": "edit"}, {"name": "delete"}},
				"policies": []object{{"name": "yes", "type": "time", "config": object{"nbf": "2000-01-01 00:00:00"}}},
			},
		}),
	})
	return objectRealm{realm, t, authzPath(t, realm)}
}

// create makes a resource with all three scopes, of which everyone gets those given. The client owns it if no user does.
func (r objectRealm) create(name, owner string, managed bool, open ...string) (id string) {
	resource := object{"name": name, "ownerManagedAccess": managed, "scopes": []object{{"name": "view"}, {"name": "edit"}, {"name": "delete"}}}
	if owner != "" {
		resource["owner"] = owner
	}
	var made struct {
		ID string `json:"_id"`
	}
	r.Admin(r.t, http.MethodPost, r.authz+"/resource", resource, &made)
	if len(open) > 0 {
		r.Admin(r.t, http.MethodPost, r.authz+"/permission/scope",
			object{"name": made.ID, "resources": []string{made.ID}, "scopes": open, "policies": []string{"yes"}}, nil)
	}
	return made.ID
}

func (r objectRealm) share(id, scope, with string) {
	body := fmt.Sprintf(`{"resource":%q,"requesterName":%q,"scopeName":%q,"granted":true}`, id, with, scope)
	req, err := http.NewRequestWithContext(r.t.Context(), http.MethodPost, r.Issuer()+"/authz/protection/permission/ticket", strings.NewReader(body))
	must(r.t, err)
	req.Header.Set("Authorization", "Bearer "+r.Token(r.t, "api"))
	req.Header.Set("Content-Type", "application/json")
	reply, err := http.DefaultClient.Do(req)
	must(r.t, err)
	must(r.t, reply.Body.Close())
	if reply.StatusCode != http.StatusOK {
		r.t.Fatalf("sharing got status %d", reply.StatusCode)
	}
}

func TestOwnedAndSharedObjects(t *testing.T) {
	t.Parallel()
	realm := newObjectRealm(t)
	shared, annsShared := realm.create("doc:shared", "", true), realm.create("doc:anns", "ann", true)
	both, owned := realm.create("doc:both", "ann", true, "edit"), realm.create("doc:owned", "bob", false, "view")
	annsTwin, catsTwin := realm.create("doc:twin", "ann", true), realm.create("doc:twin", "cat", true, "delete")
	for _, id := range []string{shared, annsShared, both, annsTwin, realm.create("bare", "", true)} {
		realm.share(id, "view", "bob")
	}
	realm.create("doc:plain", "", false, "view")
	realm.create(shared, "bob", false, "edit") // named after another resource's id
	tokens := map[string]string{"bob": realm.Token(t, "bob"), "cat": realm.Token(t, "cat")}

	cases := []struct {
		what, user, resource, holds string
		wrongTrue                   bool // Keycloak's decision for a scope that is not held
	}{
		{"shared, by name", "bob", "doc:shared", "view", true},
		{"shared, by id", "bob", shared, "view", false},
		{"shared by a user, by name", "bob", "doc:anns", "view", true},
		{"shared by a user, by id", "bob", annsShared, "view", false},
		{"shared with another", "cat", "doc:anns", "", false},
		{"shared and granted, by name", "bob", "doc:both", "view edit", true},
		{"shared and granted, by id", "bob", both, "view edit", false},
		{"owned, by name", "bob", "doc:owned", "view", true},
		{"owned, by id", "bob", owned, "view", true},
		{"another's, by id", "cat", owned, "view", true},
		{"another's, by name", "cat", "doc:owned", "", false},
		{"a name of two owners", "bob", "doc:twin", "view", true},
		{"the twin that is not shared", "bob", catsTwin, "delete", true},
	}
	unsafe := service(t, realm.Env(), keycloakNames, uncached, env{"RBAC_EXACT_SCOPES": "false"})
	for _, exact := range []string{"", "true"} {
		a := service(t, realm.Env(), keycloakNames, uncached, env{"RBAC_EXACT_SCOPES": exact})
		everything, wants := map[string]string{}, map[string][]outcome{}
		for _, c := range cases {
			t.Run(c.what+", exact="+exact, func(t *testing.T) {
				token, wrong := tokens[c.user], false
				for _, scope := range []string{"view", "edit", "delete"} {
					pair, want := c.resource+"#"+scope, granted
					if !strings.Contains(c.holds, scope) {
						want, wrong = noCapability, wrong || unsafe.Require(t.Context(), token, c.resource, scope).Allowed
					}
					expect(t, a.Require(t.Context(), token, c.resource, scope), want)
					expectBatch(t, a, token, pair, want)
					expectBatch(t, a, token, pair+" doc:plain#view", want, granted)
					everything[c.user], wants[c.user] = everything[c.user]+" "+pair, append(wants[c.user], want)
				}
				if wrong != c.wrongTrue {
					t.Errorf("unconfirmed, a wrong allow is %t", wrong)
				}
			})
		}
		for user, pairs := range everything {
			expectBatch(t, a, tokens[user], pairs, wants[user]...)
		}
	}

	t.Run("requests", func(t *testing.T) {
		for _, c := range []struct {
			settings env
			pair     string
			want     outcome
			requests int64
		}{
			{nil, "bare#view", granted, 1},
			{nil, "doc:plain#edit", noCapability, 1},
			{nil, "doc:plain#view", granted, 2},
			{nil, "doc:shared#edit", noCapability, 3},
			{nil, "doc:both#edit", granted, 3},
			{keycloakNames, "bare#edit", noCapability, 3},
			{env{"RBAC_EXACT_SCOPES": "true"}, "doc:plain#view", granted, 1},
			{env{"RBAC_EXACT_SCOPES": "true"}, "bare#edit", noCapability, 2},
			{env{"RBAC_EXACT_SCOPES": "false"}, "doc:plain#view", granted, 1},
		} {
			a, requests := countedService(t, realm.Env(), c.settings)
			expectBatch(t, a, tokens["bob"], c.pair, c.want)
			if got := requests.Load(); got != c.requests {
				t.Errorf("%s with %v took %d requests, want %d", c.pair, c.settings, got, c.requests)
			}
		}
	})
	t.Run("a listing holds no wrong allow", func(t *testing.T) {
		listing, err := service(t, realm.Env()).Permissions(t.Context(), umaauthz.Request{Token: tokens["bob"]})
		must(t, err)
		if want := asPairs("bare#view", "doc:anns#view", "doc:both#view", "doc:owned#view", "doc:plain#view", "doc:shared#view", "doc:twin#view"); !slices.Equal(listing.Pairs, want) {
			t.Errorf("got %v", listing.Pairs)
		}
	})
	t.Run("among unknown names", func(t *testing.T) { amongUnknownNames(t, realm, tokens, owned) })
}

func amongUnknownNames(t *testing.T, realm objectRealm, tokens map[string]string, owned string) {
	letters := strings.NewReplacer("0", "a", "1", "b", "2", "c", "3", "d", "4", "e", "5", "f", "6", "g", "7", "h", "8", "i", "9", "j")
	scope := func(n int) string { return letters.Replace(fmt.Sprint("no_", n)) }
	gone := func(scope string) func(int) string {
		return func(n int) string { return fmt.Sprintf("doc:gone%d#%s", n, scope) }
	}
	a, requests := countedService(t, realm.Env(), keycloakNames)
	for _, c := range []struct {
		what, user, known string
		want              outcome
		unknown           func(n int) string
		most              int64
	}{
		{"resources", "bob", "doc:plain#view", granted, gone("view"), 22},
		{"resources, and one shared", "bob", "doc:anns#view", granted, gone("view"), 22},
		{"resources, and one granted beside a share", "bob", "doc:both#edit", granted, gone("edit"), 22},
		{"resources, and one only shared", "bob", "doc:shared#edit", noCapability, gone("edit"), 22},
		{"resources, and another's", "cat", "doc:owned#view", noCapability, gone("view"), 22},
		{"ids", "cat", owned + "#view", granted, func(n int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d#view", n) }, 32},
		{"scopes of one resource", "bob", "doc:plain#view", granted, func(n int) string { return "doc:plain#" + scope(n) }, 6},
		{"scopes and resources", "bob", "doc:plain#view", granted, func(n int) string { return gone(scope(n))(n) }, 35},
	} {
		for _, at := range []int{0, 500, 999} {
			pairs := make([]string, 1000)
			for n := range pairs {
				pairs[n] = c.unknown(n)
			}
			wants := slices.Repeat([]outcome{noCapability}, len(pairs))
			pairs[at], wants[at] = c.known, c.want
			requests.Store(0)
			expectBatch(t, a, tokens[c.user], strings.Join(pairs, " "), wants...)
			t.Logf("unknown %s, the known pair at %d: %d requests", c.what, at, requests.Load())
			if requests.Load() > c.most {
				t.Errorf("that is over %d", c.most)
			}
		}
	}
}
