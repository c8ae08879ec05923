package integration_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

var locally = outcome{"OK", "local"}

// A signal is one kind of change in Keycloak, with what it must do to an earlier token of a user who
// has the signal's name, and with it a role, a group and a client of that name.
type signal struct {
	name string
	// The user holds doc#SCOPE by the role "reader", which they get in this way: directly by default,
	// or through their "group", a "subgroup", or their "composite".
	through, scope string
	login          url.Values // added to the login
	aged           bool       // the token must be from an earlier second than the change
	prepare, do    func(*scene)
	// want is the next answer with RBAC_SYNC=events. Deciding in process gives the same reason, and
	// another engine refuses exactly where this is malformed: a refusal without asking Keycloak.
	want   outcome
	unsure bool // another engine refuses all the same
	wide   bool // other users' allows may be dropped too
	then   func(*scene)
}

func signals() [][]signal {
	forUsers := []signal{
		{name: "logout", do: func(s *scene) { s.post("logout", "refresh_token", s.refresh) }, want: malformed},
		{name: "account-logout", do: func(s *scene) { s.account("/sessions?current=true") }, want: malformed},
		{name: "refresh-revoked", do: func(s *scene) { s.post("revoke", "token", s.refresh) }, want: malformed},
		{name: "token-revoked", do: func(s *scene) { s.post("revoke", "token", s.token) }, want: malformed, then: (*scene).refreshWorks},
		{name: "session-deleted", do: func(s *scene) { s.admin("DELETE /sessions/"+s.claim("sid"), nil) }, want: malformed},
		{name: "user-logout", aged: true, do: func(s *scene) { s.admin("POST /users/USER/logout", nil) }, want: malformed, then: func(s *scene) {
			s.logIn() // in the same second, most likely
			expect(s.T, s.ask(s.events), granted)
		}},
		{name: "consent-revoked", login: url.Values{"scope": {"offline_access"}}, do: func(s *scene) { s.admin("DELETE /users/USER/consents/"+s.name, nil) }, want: malformed},
		{name: "user-not-before", do: func(s *scene) { s.admin("PUT /users/USER", fmt.Sprintf(`{"notBefore": %d}`, time.Now().Unix()+5)) }, want: granted},
		{name: "user-disabled", do: func(s *scene) { s.admin("PUT /users/USER", `{"enabled": false}`) }, want: malformed, then: func(s *scene) {
			s.admin("PUT /users/USER", `{"enabled": true}`)
			s.settle()
			s.wantAll(granted)
		}},
		{name: "user-deleted", do: func(s *scene) { s.admin("DELETE /users/USER", nil) }, want: malformed},
		{name: "password-reset", do: func(s *scene) { s.admin("PUT /users/USER/reset-password", `{"type": "password", "value": "new"}`) }, want: granted},
		{name: "role-removed", do: func(s *scene) { s.admin("DELETE /users/USER/role-mappings/realm", s.role("reader")) }, want: malformed, then: (*scene).refreshDenies},
		{name: "composite-removed", through: "composite", do: func(s *scene) { s.admin("DELETE /users/USER/role-mappings/realm", s.role(s.name)) }, want: malformed, then: (*scene).refreshDenies},
		{name: "role-added", do: func(s *scene) { s.admin("POST /users/USER/role-mappings/realm", s.role(s.name)) }, want: granted},
		{name: "group-left", through: "group", do: func(s *scene) { s.admin("DELETE /users/USER/groups/"+s.group(""), nil) }, want: malformed, then: (*scene).refreshDenies},
		{name: "subgroup-left", through: "subgroup", do: func(s *scene) { s.admin("DELETE /users/USER/groups/"+s.group("/sub"), nil) }, want: malformed},
		{name: "club", through: "club", scope: "meet", do: func(s *scene) { s.admin("DELETE /users/USER/groups/"+s.group(""), nil) }, want: noCapability},
		{name: "secret-regenerated", do: func(s *scene) { s.admin("POST /clients/CLIENT/client-secret", nil) }, want: cached},
	}
	forClients := []signal{
		{name: "client-disabled", aged: true, do: func(s *scene) { s.editClient(s.name, "enabled", false) }, want: malformed},
		{name: "client-not-before", aged: true, do: func(s *scene) { s.editClient(s.name, "notBefore", time.Now().Unix()) }, want: malformed},
		{name: "client-renamed", aged: true, do: func(s *scene) { s.editClient(s.name, "clientId", "another") }, want: rejected, wide: true},
		{name: "temporary-lockout", do: func(s *scene) { s.lockOut(false) }, want: cached},
		{name: "permanent-lockout", do: func(s *scene) { s.lockOut(true) }, want: malformed},
		{name: "server-disabled", do: func(s *scene) { s.editClient("api", "enabled", false) }, want: granted, wide: true, then: func(s *scene) { s.editClient("api", "enabled", true) }},
		{name: "user-overwritten", wide: true, want: rejected, do: func(s *scene) {
			s.admin("POST /partialImport", `{"ifResourceExists": "OVERWRITE", "users": [{"username": "user-overwritten", "enabled": true}]}`)
		}},
		{name: "realm-not-before", aged: true, do: func(s *scene) { s.admin("PUT ", fmt.Sprintf(`{"notBefore": %d}`, time.Now().Unix())) }, want: malformed, wide: true},
		{name: "logout-all", aged: true, do: func(s *scene) { s.admin("POST /logout-all", nil) }, want: malformed, wide: true},
	}
	forRules := []signal{
		{name: "resource-created", do: func(s *scene) { s.protect("POST /resource_set", `{"name": "object"}`) }, want: cached},
		{name: "policy-changed", scope: "edit", wide: true, want: noCapability, do: func(s *scene) {
			s.admin("PUT AUTHZ/policy/"+s.id("AUTHZ/policy?name=editors"), `{"name": "editors", "type": "role", "logic": "NEGATIVE", "config": {"roles": "[{\"id\": \"reader\"}]"}}`)
		}},
		{name: "policy-deleted", scope: "print", do: func(s *scene) { s.admin("DELETE AUTHZ/policy/"+s.id("AUTHZ/policy?name=printers"), nil) }, want: noCapability, wide: true},
		{name: "scope-renamed", scope: "mail", wide: true, want: noCapability, do: func(s *scene) {
			s.admin("PUT AUTHZ/scope/"+s.id("AUTHZ/scope?name=mail"), `{"name": "post"}`)
		}},
		{name: "renamed", through: "composite", scope: "sign", do: func(s *scene) { s.admin("PUT /roles/renamed", `{"name": "other"}`) }, want: noCapability, wide: true},
		{name: "group-renamed", through: "group", do: func(s *scene) { s.admin("PUT /groups/"+s.group(""), `{"name": "other"}`) }, want: granted, wide: true},
		{name: "group-lost-role", through: "group", wide: true, want: malformed, then: (*scene).refreshDenies, do: func(s *scene) {
			s.admin("DELETE /groups/"+s.group("")+"/role-mappings/realm", s.role("reader"))
		}},
		{name: "composite-changed", through: "composite", do: func(s *scene) { s.admin("DELETE /roles/"+s.name+"/composites", s.role("reader")) }, want: malformed, wide: true},
		{name: "role-deleted", through: "composite", do: func(s *scene) { s.admin("DELETE /roles-by-id/"+s.role(s.name)[0]["id"], nil) }, want: malformed, wide: true},
		{name: "group-deleted", through: "group", do: func(s *scene) { s.admin("DELETE /groups/"+s.group(""), nil) }, want: malformed, wide: true},
	}
	return append([][]signal{forUsers, forClients, forRules}, unusualSignals()...)
}

func signalsRealm(signals []signal) object {
	account := func(client string, roles ...string) object {
		return object{"username": "service-account-" + client, "enabled": true, "serviceAccountClientId": client, "clientRoles": object{"realm-management": append([]string{}, roles...), "api": []string{"uma_protection"}}}
	}
	client := func(id string) object {
		return object{"clientId": id, "secret": "secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": id == "api" || strings.HasPrefix(id, "sync-")}
	}
	roles, groups := []object{{"name": "reader"}}, []object{}
	users := []object{account("api"), account("sync-events", "view-events"), account("sync-all", "view-events", "view-realm", "view-clients", "view-users", "view-authorization")}
	clients := []object{client("api"), client("sync-events"), client("sync-all")}
	for _, s := range append(slices.Clone(signals), signal{name: "bystander"}) {
		user := object{
			"username": s.name, "enabled": true, "email": s.name + "@example.com", "firstName": "A", "lastName": "B",
			"credentials": []object{{"type": "password", "value": "pw"}}, "clientRoles": object{"account": []string{"manage-account"}},
			"realmRoles": map[string][]string{"": {"reader", "offline_access"}, "composite": {s.name}}[s.through],
			"groups":     map[string][]string{"group": {"/" + s.name}, "subgroup": {"/" + s.name + "/sub"}, "club": {"/club"}}[s.through],
		}
		group := object{"name": s.name, "realmRoles": []string{"reader"}, "subGroups": []object{{"name": "sub"}}}
		if s.through == "club" {
			delete(group, "realmRoles")
		}
		roles = append(roles, object{"name": s.name, "composites": object{"realm": []string{"reader"}}})
		users, groups, clients = append(users, user), append(groups, group), append(clients, client(s.name))
	}
	var scopes, policies []object
	for scope, policy := range map[string]object{
		"view": {"name": "viewers"}, "edit": {"name": "editors"}, "print": {"name": "printers"}, "mail": {"name": "senders"},
		"sign": {"name": "signers", "config": object{"roles": `[{"id": "renamed"}]`}},
		"meet": {"name": "members", "type": "group", "config": object{"groups": `[{"path": "/club"}]`}},
	} {
		if policy["config"] == nil {
			policy["config"] = object{"roles": `[{"id": "reader"}]`}
		}
		if policy["type"] == nil {
			policy["type"] = "role"
		}
		scopes = append(scopes, object{"name": scope})
		policies = slices.Concat([]object{policy}, policies, []object{{
			"name": scope, "type": "scope", "config": object{"scopes": `["` + scope + `"]`, "applyPolicies": fmt.Sprintf("[%q]", policy["name"])},
		}})
	}
	clients[0]["authorizationServicesEnabled"] = true
	clients[0]["authorizationSettings"] = object{
		"allowRemoteResourceManagement": true, "policies": policies,
		"resources": []object{{"name": "doc", "scopes": scopes}, {"name": "album", "ownerManagedAccess": true, "scopes": []object{{"name": "see"}}}},
	}
	return object{
		"enabled": true, "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
		"eventsEnabled": true, "adminEventsEnabled": true, "adminEventsDetailsEnabled": true,
		"roles": object{"realm": roles, "client": object{"api": []object{{"name": "uma_protection"}}}}, "groups": groups, "users": users, "clients": clients,
	}
}

// A scene is three services that follow one realm, and one user's token.
type scene struct {
	*testing.T
	signal
	realm *testenv.Realm
	// events has only the role view-events. other is an engine that allows every verified token.
	events, local, other *umaauthz.Authorizer

	token, refresh string
}

func newScene(t *testing.T, signals []signal, layers ...env) *scene {
	s := &scene{T: t, realm: testenv.Keycloak(t).ImportRealm(t, signalsRealm(signals))}
	follow := func(mode, client string) umaauthz.Config {
		return configOf(t, append([]env{s.realm.Env(), {"RBAC_SYNC": mode, "RBAC_SERVICE_CLIENT_ID": client, "RBAC_SERVICE_CLIENT_SECRET": "secret"}}, layers...)...)
	}
	other := follow("events", "sync-all")
	other.Backend = allowsAll{}
	s.events, s.local, s.other = open(t, follow("events", "sync-events")), open(t, follow("local", "sync-all")), open(t, other)
	s.settle()
	return s
}

// settle waits until every service has read the events up to now, and the rules since.
func (s *scene) settle() {
	s.Helper()
	now := time.Now()
	for _, a := range []*umaauthz.Authorizer{s.events, s.local, s.other} {
		testenv.Eventually(s, "the feed is read", func() bool {
			sync := a.Status().Sync
			return sync.Through.After(now) && (sync.Local == nil || sync.Local.On)
		})
	}
}

func (s *scene) send(method, address, token string, form url.Values) (status int, reply object) {
	s.Helper()
	request, err := http.NewRequestWithContext(s.Context(), method, s.realm.Issuer()+address, strings.NewReader(form.Encode()))
	must(s.T, err)
	if request.Header.Set("Accept", "application/json"); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	} else {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		request.SetBasicAuth(s.name, "secret")
	}
	response, err := http.DefaultClient.Do(request)
	must(s.T, err)
	defer response.Body.Close()
	_ = json.NewDecoder(response.Body).Decode(&reply)
	return response.StatusCode, reply
}

func (s *scene) post(endpoint string, pairs ...string) {
	s.Helper()
	form := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		form.Set(pair[0], pair[1])
	}
	status, reply := s.send(http.MethodPost, "/protocol/openid-connect/"+endpoint, "", form)
	if status >= 300 {
		s.Fatalf("%s: %d %v", endpoint, status, reply)
	}
	if endpoint == "token" {
		s.token, s.refresh = reply["access_token"].(string), reply["refresh_token"].(string)
	}
}

func (s *scene) logIn() {
	s.post("token", "grant_type", "password", "username", s.name, "password", "pw", "scope", "openid "+s.login.Get("scope"))
}

func (s *scene) account(path string) {
	if status, reply := s.send(http.MethodDelete, "/account"+path, s.token, nil); status >= 300 {
		s.Fatal(status, reply)
	}
}

func (s *scene) claim(name string) string { return readPart(s.T, s.token, payload)[name].(string) }

func (s *scene) expand(path string) string {
	fill := func(name string, value func() string) {
		if before, after, found := strings.Cut(path, name); found {
			path = before + value() + after
		}
	}
	fill("AUTHZ", func() string { return "/clients/" + s.id("/clients?clientId=api") + "/authz/resource-server" })
	fill("CLIENT", func() string { return s.id("/clients?clientId=" + s.name) })
	fill("USER", func() string { return s.realm.UserID(s, s.name) })
	return path
}

func (s *scene) admin(line string, body any) {
	s.Helper()
	method, path, _ := strings.Cut(line, " ")
	s.realm.Admin(s, method, s.expand(path), body, nil)
}

func (s *scene) id(path string) string {
	var found []struct {
		ID         string
		ResourceID string `json:"_id"`
	}
	s.realm.Admin(s, http.MethodGet, s.expand(path), nil, &found)
	return found[0].ID + found[0].ResourceID
}

// role returns a list of one role, as briefly as a script may send it.
func (s *scene) role(name string) []map[string]string {
	var role struct{ ID string }
	s.realm.Admin(s, http.MethodGet, "/roles/"+name, nil, &role)
	return []map[string]string{{"id": role.ID, "name": name}}
}

func (s *scene) group(below string) string {
	var group struct{ ID string }
	s.realm.Admin(s, http.MethodGet, "/group-by-path/"+s.name+below, nil, &group)
	return group.ID
}

func (s *scene) editClient(name, field string, value any) {
	var client object
	path := "/clients/" + s.id("/clients?clientId="+name)
	s.realm.Admin(s, http.MethodGet, path, nil, &client)
	client[field] = value
	s.admin("PUT "+path, client)
}

func (s *scene) protect(line string, body any) []byte {
	method, path, _ := strings.Cut(line, " ")
	status, reply := s.realm.Protection(s, s.realm.Token(s, "api"), method, path, body)
	if status >= 300 {
		s.Fatalf("%s: %d %s", line, status, reply)
	}
	return reply
}

func (s *scene) lockOut(forGood bool) {
	s.admin("PUT ", object{"bruteForceProtected": true, "failureFactor": 1, "permanentLockout": forGood})
	s.settle()
	s.ask(s.events)
	s.askAs("bystander")
	testenv.Eventually(s, "the lockout", func() bool {
		s.send(http.MethodPost, "/protocol/openid-connect/token", "", url.Values{"grant_type": {"password"}, "username": {s.name}, "password": {"wrong"}})
		var events []struct{ Type string }
		s.realm.Admin(s, http.MethodGet, s.expand("/events?user=USER"), nil, &events)
		return slices.ContainsFunc(events, func(e struct{ Type string }) bool { return strings.HasSuffix(e.Type, "_LOCKOUT") })
	})
}

func (s *scene) ask(a *umaauthz.Authorizer) umaauthz.Decision {
	if s.scope == "" {
		s.scope = "view"
	}
	return a.Require(s.Context(), s.token, "doc", s.scope)
}

// askAs asks the service that follows events about another user, who is logged in once.
func (s *scene) askAs(user string) umaauthz.Decision {
	key := s.realm.Name + user
	token, ok := bystanders.Load(key)
	if !ok {
		token = s.realm.Login(s, user, "secret", user, "pw").Access
		bystanders.Store(key, token)
	}
	return s.events.Require(s.Context(), token.(string), "doc", "view")
}

var bystanders sync.Map

func (s *scene) wantAll(want outcome) {
	s.Helper()
	expect(s.T, s.ask(s.events), want)
	if d := s.ask(s.local); string(d.Reason) != want.reason || want == malformed && d.Source != umaauthz.SourceLocal {
		s.Errorf("in process: got %v, want %v", d, want)
	}
	if d := s.ask(s.other); d.Allowed == (want == malformed || s.unsure) {
		s.Errorf("on another engine: got %v", d)
	}
}

func (s *scene) refreshWorks() {
	s.post("token", "grant_type", "refresh_token", "refresh_token", s.refresh)
	s.wantAll(granted)
}

func (s *scene) refreshDenies() {
	s.post("token", "grant_type", "refresh_token", "refresh_token", s.refresh)
	s.wantAll(noCapability)
}

// warmUp logs in and has every service allow. An earlier revocation may refuse new tokens for two seconds.
func (s *scene) warmUp() {
	testenv.Eventually(s, "a new token is allowed", func() bool {
		s.logIn()
		allowed := s.ask(s.events).Allowed && s.ask(s.local).Allowed && s.ask(s.other).Allowed
		if !allowed {
			time.Sleep(500 * time.Millisecond)
		}
		return allowed
	})
	expect(s.T, s.ask(s.events), cached)
}

func TestEveryKindOfChangeIsFollowed(t *testing.T) {
	t.Parallel()
	testenv.Keycloak(t)
	var lanes sync.WaitGroup // They mostly wait, so they need not count against -parallel.
	for i, lane := range signals() {
		lanes.Go(func() {
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				shared := newScene(t, lane, env{"RBAC_CACHE_TTL_SECONDS": "3600"}) // No allow may end by itself.
				for _, signal := range lane {
					t.Run(signal.name, func(t *testing.T) {
						s := *shared
						s.T, s.signal = t, signal
						if s.prepare != nil {
							s.prepare(&s)
							s.settle()
						}
						s.warmUp()
						if !s.wide {
							s.askAs("bystander")
						}
						if s.aged {
							time.Sleep(1100 * time.Millisecond)
						}
						s.do(&s)
						s.settle()
						if s.wantAll(s.want); !s.wide {
							expect(t, s.askAs("bystander"), cached)
						}
						if s.then != nil {
							s.then(&s)
							s.settle()
						}
					})
				}
			})
		})
	}
	lanes.Wait()
}
