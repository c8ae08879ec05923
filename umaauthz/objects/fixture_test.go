package objects_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/objects"
)

// In this realm the resource server "api" has no admin role. Another client follows the events.
// The auditor may view whatever has the type "report".
const realmJSON = `{
	"enabled": true, "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
	"eventsEnabled": true, "adminEventsEnabled": true, "adminEventsDetailsEnabled": true,
	"enabledEventTypes": ["LOGOUT", "REVOKE_GRANT", "USER_DISABLED_BY_PERMANENT_LOCKOUT", "DELETE_ACCOUNT", "CLIENT_UPDATE", "CLIENT_DELETE"],
	"roles": {"realm": [{"name": "auditor"}]},
	"users": [%s, {
		"username": "service-account-follower", "enabled": true, "serviceAccountClientId": "follower",
		"clientRoles": {"realm-management": ["view-events", "view-realm", "view-clients", "view-users", "view-authorization"]}
	}],
	"clients": [{
		"clientId": "api", "secret": "api-secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
		"authorizationSettings": {
			"allowRemoteResourceManagement": true, "policyEnforcementMode": "ENFORCING", "decisionStrategy": "UNANIMOUS",
			"resources": [{"name": "admin_ui", "scopes": [{"name": "view"}]}, {"name": "page:home", "scopes": [{"name": "view"}]}],
			"policies": [
				{"name": "auditors", "type": "role", "config": {"roles": "[{\"id\":\"auditor\"}]"}},
				{"name": "admin", "type": "resource", "config": {"resources": "[\"admin_ui\"]", "applyPolicies": "[\"auditors\"]"}},
				{"name": "reports", "type": "resource", "config": {"defaultResourceType": "report", "applyPolicies": "[\"auditors\"]"}}
			]
		}
	}, {
		"clientId": "locked", "secret": "api-secret", "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
		"authorizationSettings": {"allowRemoteResourceManagement": false}
	}, {"clientId": "follower", "secret": "api-secret", "serviceAccountsEnabled": true}]
}`

const secret = "api-secret"

var scopes = []string{"edit", "view"}

type user struct{ id, token string }

// A world is a realm with its users, and one process that uses it.
type world struct {
	realm                  *testenv.Realm
	ann, bob, cat, auditor user
	serverPath             string // of the resource server, in the admin API

	cfg   umaauthz.Config
	authz *umaauthz.Authorizer
	store *objects.Store
}

func newWorld(t *testing.T) *world {
	w := &world{}
	users := map[string]*user{"ann": &w.ann, "bob": &w.bob, "cat": &w.cat, "auditor": &w.auditor}
	var listed []string
	for name := range users {
		role := "offline_access"
		if name == "auditor" {
			role = name
		}
		listed = append(listed, fmt.Sprintf(`{"username": %[1]q, "enabled": true, "email": "%[1]s@example.com", "firstName": "A", "lastName": "B",
			"realmRoles": [%[2]q], "credentials": [{"type": "password", "value": "pw"}]}`, name, role))
	}
	w.realm = testenv.Keycloak(t).ImportRealm(t, fmt.Sprintf(realmJSON, strings.Join(listed, ",")))
	for name, u := range users {
		*u = user{w.realm.UserID(t, name), w.realm.Login(t, "api", secret, name, "pw").Access}
	}
	var clients []struct{ ID string }
	w.realm.Admin(t, http.MethodGet, "/clients?clientId=api", nil, &clients)
	w.serverPath = "/clients/" + clients[0].ID + "/authz/resource-server"
	w.cfg = umaauthz.Config{
		KeycloakURL: w.realm.URL, Realm: w.realm.Name, ResourceServerID: "api", ServiceClientSecret: secret, Logger: slog.New(slog.DiscardHandler),
	}
	return w.process(t, func(*umaauthz.Config) {})
}

// process returns the world as seen by a new process with other settings.
func (w world) process(t *testing.T, edit func(*umaauthz.Config)) *world {
	t.Helper()
	edit(&w.cfg)
	checks := w.cfg
	checks.HTTPClient, checks.ServiceClientID = nil, "follower"
	var err error
	w.authz, err = umaauthz.New(checks)
	must(t, err)
	t.Cleanup(func() { _ = w.authz.Close(context.Background()) })
	w.store, err = objects.New(w.cfg, w.authz)
	must(t, err)
	t.Cleanup(w.store.Close)
	return &w
}

func (w *world) create(t *testing.T, name string, owner user) error {
	return w.store.Create(t.Context(), objects.Object{Name: name, Owner: owner.id, Scopes: scopes})
}

func (w *world) check(t *testing.T, who user, name, scope string) umaauthz.Decision {
	return w.authz.Check(t.Context(), umaauthz.Request{Token: who.token, Resource: name, Scope: scope})
}

// holds fails the test unless checks allow the user these scopes and no other.
func (w *world) holds(t *testing.T, who user, name string, want ...string) {
	t.Helper()
	for _, scope := range scopes {
		d := w.check(t, who, name, scope)
		if d.Allowed != slices.Contains(want, scope) || !d.Allowed && d.Reason != umaauthz.ReasonNoCapability {
			t.Errorf("%s#%s is %s from %s (%s), but the user should hold %v", name, scope, d.Reason, d.Source, d.Detail, want)
		}
	}
}

// resources returns what the admin API has under names that hold this text.
func (w *world) resources(t *testing.T, text string) (found []map[string]any) {
	t.Helper()
	w.realm.Admin(t, http.MethodGet, w.serverPath+"/resource?name="+url.QueryEscape(text), nil, &found)
	return found
}

// edit changes a resource as an admin would.
func (w *world) edit(t *testing.T, name string, change func(resource map[string]any)) {
	t.Helper()
	resource := w.resources(t, name)[0]
	change(resource)
	w.realm.Admin(t, http.MethodPut, fmt.Sprint(w.serverPath, "/resource/", resource["_id"]), resource, nil)
}

// load imports resources into the resource server, and sets its decision strategy.
func (w *world) load(t *testing.T, strategy string, resources ...any) {
	t.Helper()
	w.realm.Admin(t, http.MethodPost, w.serverPath+"/import", map[string]any{
		"allowRemoteResourceManagement": true, "policyEnforcementMode": "ENFORCING", "decisionStrategy": strategy, "resources": append([]any{}, resources...),
	}, nil)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want %v with %q", err, kind, text)
	}
}

// together runs the calls at one time, and returns their errors.
func together(calls ...func() error) []error {
	errs := make([]error, len(calls))
	var group sync.WaitGroup
	for i, call := range calls {
		group.Go(func() { errs[i] = call() })
	}
	group.Wait()
	return errs
}

// A cable lets some requests to the Protection API through. It loses the reply to the last of those,
// and delivers no later one.
type cable struct{ left atomic.Int64 }

func (c *cable) RoundTrip(r *http.Request) (*http.Response, error) {
	left := int64(1)
	if strings.Contains(r.URL.Path, "/protection/") {
		left = c.left.Add(-1)
	}
	if left >= 0 {
		reply, err := http.DefaultTransport.RoundTrip(r)
		if left > 0 || err != nil {
			return reply, err
		}
		reply.Body.Close()
	}
	return nil, errors.New("the cable is cut")
}

// A logBuffer keeps a log without its times.
type logBuffer struct{ bytes.Buffer }

func (b *logBuffer) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(b, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
			return slog.Attr{}
		}
		return a
	}}))
}
