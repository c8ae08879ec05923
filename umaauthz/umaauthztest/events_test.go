package umaauthztest_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed/events"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

func devRealm() string { return filepath.Join(testenv.Root(), "testdata", "realm.json") }

// A stage is a server with the development realm, and the changes that the stand-in has methods for.
type stage struct {
	issuer     string
	logOut     func() (token string)
	setEnabled func(enabled bool)
	removeRole func()
	editRules  func()
}

func bobsLogin() url.Values {
	return url.Values{"grant_type": {"password"}, "client_id": {"rbacctl"}, "username": {testenv.Bob}, "password": {testenv.Bob + "-dev"}}
}

func standInStage(t *testing.T, file string) stage {
	kc := umaauthztest.NewServer(t, umaauthztest.WithRealmFile(file))
	return stage{
		issuer: kc.Issuer(),
		logOut: func() string {
			token := login(t, kc.Issuer(), bobsLogin())
			kc.Logout(token)
			return token
		},
		setEnabled: func(enabled bool) {
			map[bool]func(string){true: kc.EnableUser, false: kc.DisableUser}[enabled](testenv.Bob)
		},
		removeRole: func() { kc.RemoveRole(testenv.Bob, "chat_user") },
		editRules:  func() { kc.Revoke(testenv.Dave, "rag#query") },
	}
}

func keycloakStage(t *testing.T, file string) stage {
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	realm := testenv.Keycloak(t).ImportRealm(t, text)
	first := func(path string) (found map[string]any, id string) {
		var list []map[string]any
		realm.Admin(t, http.MethodGet, path, nil, &list)
		return list[0], fmt.Sprint(list[0]["id"])
	}
	_, bob := first("/users?username=" + testenv.Bob)
	return stage{
		issuer: realm.Issuer(),
		logOut: func() string {
			session := realm.Login(t, "rbacctl", "", testenv.Bob, testenv.Bob+"-dev")
			realm.Logout(t, session)
			return session.Access
		},
		setEnabled: func(enabled bool) {
			realm.Admin(t, http.MethodPut, "/users/"+bob, map[string]bool{"enabled": enabled}, nil)
		},
		removeRole: func() {
			role, _ := first("/roles?search=chat_user")
			realm.Admin(t, http.MethodDelete, "/users/"+bob+"/role-mappings/realm", []any{role}, nil)
		},
		editRules: func() {
			_, client := first("/clients?clientId=caipe-platform")
			path := "/clients/" + client + "/authz/resource-server/permission"
			permission, id := first(path + "?name=rag%20query")
			realm.Admin(t, http.MethodPut, path+"/scope/"+id, permission, nil)
		},
	}
}

func adminGet(issuer, token, path string) call {
	return call{method: http.MethodGet, url: strings.Replace(issuer, "/realms/", "/admin/realms/", 1) + path, authorization: "Bearer " + token}
}

func claimOf(t *testing.T, token, name string) string {
	payload, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	return fmt.Sprint(decode[map[string]any](t, string(payload))[name])
}

// play makes each change, and returns all that the server said, without its ids and times.
func (s stage) play(t *testing.T) (said []string) {
	note := func(what string, c call) { said = append(said, fmt.Sprint(what, ": ", c.send(t))) }
	ask := func(token string) call { return question(s.issuer, "caipe-platform", token, "rag#query") }
	revoke := func(form url.Values) call {
		return call{method: http.MethodPost, url: s.issuer + "/protocol/openid-connect/revoke", form: form}
	}
	loggedOut, revoked, kept := s.logOut(), login(t, s.issuer, bobsLogin()), login(t, s.issuer, bobsLogin())
	note("logged out", ask(loggedOut))
	for _, form := range []url.Values{
		{"token": {revoked}},
		{"token": {revoked}, "client_id": {"nobody"}},
		{"token": {revoked}, "client_id": {"caipe-platform"}},
		{"token": {revoked}, "client_id": {"caipe-platform"}, "client_secret": {"caipe-platform-dev-secret"}},
		{"client_id": {"rbacctl"}},
		{"token": {"junk"}, "client_id": {"rbacctl"}},
		{"token": {revoked}, "client_id": {"rbacctl"}},
	} {
		note("revoke", revoke(form))
		note("after that", ask(revoked))
	}
	s.setEnabled(false)
	note("disabled", ask(kept))
	note("login while disabled", call{method: http.MethodPost, url: s.issuer + tokenPath, form: bobsLogin()})
	s.setEnabled(true)
	note("enabled", ask(kept))
	s.removeRole()
	note("old token with the role", ask(kept))
	note("new token without it", ask(login(t, s.issuer, bobsLogin())))
	s.editRules()

	reader := login(t, s.issuer, clientCredentials("caipe-platform", "caipe-platform-dev-secret"))
	for _, path := range []string{"/events", "/admin-events", "/events/config"} {
		note("junk token", adminGet(s.issuer, "junk", path))
		note("logged-out token", adminGet(s.issuer, loggedOut, path))
		note("no role", adminGet(s.issuer, kept, path))
	}
	for _, path := range []string{"/events?max=x", "/events?direction=up", "/admin-events?dateFrom=x", "x/events"} {
		note(path, adminGet(s.issuer, reader, path))
	}
	config := decode[events.Config](t, adminGet(s.issuer, reader, "/events/config").send(t).body)
	slices.Sort(config.EnabledEventTypes)
	said = append(said, fmt.Sprintf("%+v", config))

	names := strings.NewReplacer(claimOf(t, kept, "sub"), "BOB", claimOf(t, loggedOut, "sid"), "SID", claimOf(t, revoked, "jti"), "JTI")
	for _, path := range []string{
		"/events", "/events?direction=asc&dateFrom=1", "/events?type=LOGOUT&type=LOGIN", "/events?dateFrom=9999999999999",
		"/admin-events", "/admin-events?direction=asc&max=3&dateFrom=2020-01-01", "/admin-events?max=0",
	} {
		said = append(said, path+": "+essence(t, names.Replace(adminGet(s.issuer, reader, path).send(t).body)))
	}
	return said
}

// essence keeps what a reader of events goes by.
func essence(t *testing.T, list string) string {
	type thing struct {
		Name, Type, ContainerID string
		Enabled, Composite      *bool
	}
	list = regexp.MustCompile(`[0-9a-f-]{36}`).ReplaceAllString(list, "ID")
	var out []any
	for _, e := range decode[[]struct {
		ID, RealmID, Type, ClientID, UserID, SessionID, OperationType, ResourceType, ResourcePath, Representation string
		Details                                                                                                   struct {
			TokenID string `json:"token_id"`
		}
	}](t, list) {
		things := decode[[]thing](t, "["+strings.Trim(e.Representation, "[]")+"]")
		if e.ResourceType == "AUTHORIZATION_POLICY" && len(things) > 0 {
			things[0].Name = "" // The stand-in has made the permission up.
		}
		e.Representation = ""
		out = append(out, e, things)
	}
	text, _ := json.Marshal(out)
	return string(text)
}

func TestEventsAreKeycloaks(t *testing.T) {
	text, err := os.ReadFile(devRealm())
	if err != nil {
		t.Fatal(err)
	}
	for name, edits := range map[string]map[string]any{
		"ready":    {},
		"defaults": {"eventsEnabled": false, "enabledEventTypes": nil, "eventsExpiration": nil, "adminEventsDetailsEnabled": nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			realm := decode[map[string]any](t, string(text))
			for field, value := range edits {
				realm[field] = value
			}
			edited, _ := json.Marshal(realm)
			file := filepath.Join(t.TempDir(), "realm.json")
			if err := os.WriteFile(file, edited, 0o600); err != nil {
				t.Fatal(err)
			}
			got := standInStage(t, file).play(t)
			for i, want := range keycloakStage(t, file).play(t) {
				if got[i] != want {
					t.Errorf("the stand-in: %s\nKeycloak:     %s", got[i], want)
				}
			}
		})
	}
}

func TestEventsComeReady(t *testing.T) {
	want := slices.Sorted(slices.Values(slices.Concat(events.RequiredTypes, events.UsefulTypes)))
	for kc, account := range map[*umaauthztest.Server]url.Values{
		umaauthztest.NewServer(t): clientCredentials("umaauthztest", "umaauthztest-secret"),
		umaauthztest.NewServer(t, umaauthztest.WithRealmFile(devRealm())): clientCredentials("caipe-platform", "caipe-platform-dev-secret"),
	} {
		config := decode[events.Config](t, adminGet(kc.Issuer(), login(t, kc.Issuer(), account), "/events/config").send(t).body)
		slices.Sort(config.EnabledEventTypes)
		if len(config.Faults()) > 0 || !config.AdminEventsDetailsEnabled || config.EventsExpiration == 0 || !slices.Equal(config.EnabledEventTypes, want) {
			t.Errorf("got %+v", config)
		}
	}
}

func TestLogoutEndsTheSession(t *testing.T) {
	kc := serverForBob(t)
	inSession := func(sid any) string {
		return kc.Token(umaauthztest.User{Name: "bob", Claims: map[string]any{"sid": sid}})
	}
	first, second, other, alone, alsoAlone := inSession("a"), inSession("a"), inSession("b"), inSession(nil), inSession(nil)
	kc.Logout(first)
	kc.Logout(alone)
	for range 2 {
		for token, want := range map[string]reply{first: badBearer, second: badBearer, alone: badBearer, other: allowed, alsoAlone: allowed} {
			question(kc.Issuer(), kc.ResourceServerID, token, "rag#query").expect(t, want)
		}
		for range 10 { // These make the server sweep its sessions.
			inSession("c")
		}
	}
}

func TestTicketsLeaveNoEvent(t *testing.T) {
	kc := umaauthztest.NewServer(t)
	kc.Define("doc#view")
	kc.Share("bob", "doc#view")
	kc.Revoke("bob", "doc#view")
	reader := login(t, kc.Issuer(), clientCredentials("umaauthztest", "umaauthztest-secret"))
	adminGet(kc.Issuer(), reader, "/admin-events").expect(t, reply{200, "[]"})
}

// These are the rows of the table in docs/testing.md.
func TestAnAuthorizerFollowsEachChange(t *testing.T) {
	kc := serverForBob(t)
	kc.Define("doc#view")
	cfg := kc.Config()
	cfg.Sync, cfg.CacheTTL = umaauthz.SyncEvents, time.Hour
	authz, err := umaauthz.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer authz.Close(t.Context())
	token := kc.Token(umaauthztest.User{Name: "bob", Roles: []string{"reader"}})
	for _, step := range []struct {
		name            string
		change          func()
		resource, scope string
		want            umaauthz.Reason
	}{
		{"at first", func() {}, "rag", "query", umaauthz.ReasonOK},
		{"DisableUser", func() { kc.DisableUser("bob") }, "rag", "query", umaauthz.ReasonInvalidToken},
		{"EnableUser", func() { kc.EnableUser("bob") }, "rag", "query", umaauthz.ReasonOK},
		{"Revoke", func() { kc.Revoke("bob", "rag#query") }, "rag", "query", umaauthz.ReasonNoCapability},
		{"Share", func() { kc.Share("bob", "doc#view") }, "doc", "view", umaauthz.ReasonOK},
		{"Revoke of a share", func() { kc.Revoke("bob", "doc#view") }, "doc", "view", umaauthz.ReasonOK},
		{"RemoveRole", func() { kc.RemoveRole("bob", "reader") }, "doc", "view", umaauthz.ReasonInvalidToken},
	} {
		step.change()
		changed := time.Now()
		testenv.Eventually(t, "the events are read", func() bool { return authz.Status().Sync.Through.After(changed) })
		if d := authz.Require(t.Context(), token, step.resource, step.scope); d.Reason != step.want {
			t.Errorf("%s: got %+v, want %s", step.name, d, step.want)
		}
	}
}
