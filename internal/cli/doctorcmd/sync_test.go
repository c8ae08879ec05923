package doctorcmd_test

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/relaycmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/feed/stream"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	serviceSecret = "caipe-platform-dev-secret"
	withSecret    = "RBAC_SERVICE_CLIENT_SECRET=" + serviceSecret
	local         = "RBAC_SYNC=local"
)

var pollingChecks = strings.Fields("sync.login sync.roles sync.stores sync.types sync.details")

func followingEnv(realm *testenv.Realm) []string {
	env := []string{"RBAC_SYNC=events"}
	for name, value := range realm.Env() {
		env = append(env, name+"="+value)
	}
	return env
}

func TestSyncChecksStandOnTheSettingsAndTheRealm(t *testing.T) {
	kc := standIn(t)
	env := append(envOf(kc), "RBAC_SYNC=events", "RBAC_SERVICE_CLIENT_ID=umaauthztest", "RBAC_SERVICE_CLIENT_SECRET=umaauthztest-secret")
	examine(t, env).failsOnly().has("pass", pollingChecks...).raw.WantNo(t, "sync.rules", "sync.stream")
	examine(t, env, "RBAC_SYNC=off").failsOnly().raw.WantNo(t, "sync.")
	examine(t, env, "RBAC_SERVICE_CLIENT_SECRET=").failsOnly("settings: RBAC_SERVICE_CLIENT_SECRET is not set").has("skip", pollingChecks...)
	examine(t, env, "KEYCLOAK_REALM=other", local).failsOnly("realm").has("skip", pollingChecks...).has("skip", "sync.rules: the realm check failed")
	examine(t, env, local).failsOnly("sync.rules: serves /admin")

	// Without a public key, no connection is tried.
	examine(t, env, "RBAC_SYNC_URL=valkey://:hunter2@valkey.invalid").failsOnly("sync.stream: RBAC_SYNC_PUBLIC_KEYS").
		has("warn", "safety: has no TLS").raw.WantNo(t, "hunter2", "sync.login")
	examine(t, env, "RBAC_SYNC_URL=valkeys://:hunter2%zz@valkey.invalid", local).failsOnly("sync.stream: RBAC_SYNC_URL must have the form").
		has("skip", "sync.rules").has("pass", "safety").raw.WantNo(t, "hunter2")
}

func TestTheServiceAccountOnKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	env := append(followingEnv(realm), withSecret)
	examine(t, env, local).failsOnly().has("pass", pollingChecks...).has("pass", "sync.rules").raw.WantNo(t, serviceSecret)
	examine(t, env, "RBAC_SERVICE_CLIENT_SECRET=", "RBAC_SERVICE_CLIENT_SECRET_FILE="+write(t, serviceSecret+"\n")).failsOnly().has("pass", pollingChecks...)
	examine(t, env, "RBAC_SERVICE_CLIENT_SECRET=hunter2").failsOnly("sync.login: Credentials tab").has("skip", pollingChecks[1:]...).raw.WantNo(t, "hunter2")
	examine(t, env, "RBAC_SERVICE_CLIENT_ID=rbacctl").failsOnly(`sync.login: "Service account roles"`)

	pushing := append(slices.Clone(env), "RBAC_SYNC=off", "RBAC_PUSH_ATTRIBUTES=true")
	examine(t, pushing).failsOnly().has("pass", "push")
	examine(t, pushing, "RBAC_SERVICE_CLIENT_SECRET=hunter2").failsOnly("push: RBAC_SERVICE_CLIENT_SECRET").raw.WantNo(t, "hunter2")
	examine(t, pushing, "RBAC_SERVICE_CLIENT_ID=rbacctl").failsOnly("push: client authentication on")

	// Each fix is made as the report words it.
	env = append(env, "RBAC_SERVICE_CLIENT_ID=frank_service_account", "RBAC_SERVICE_CLIENT_SECRET=frank_service_account-dev")
	idOf := func(path string) string {
		var found []struct{ ID string }
		realm.Admin(t, http.MethodGet, path, nil, &found)
		return found[0].ID
	}
	manager, account := idOf("/clients?clientId=realm-management"), idOf("/users?exact=true&username=service-account-frank_service_account")
	assign := func(roles ...string) {
		for _, name := range roles {
			var role any
			realm.Admin(t, http.MethodGet, "/clients/"+manager+"/roles/"+name, nil, &role)
			realm.Admin(t, http.MethodPost, "/users/"+account+"/role-mappings/clients/"+manager, []any{role}, nil)
		}
	}
	examine(t, env).failsOnly("sync.roles: lacks view-events on").has("skip", pollingChecks[2:]...)
	examine(t, env, local).failsOnly("sync.roles: lacks view-events, view-realm, view-users, view-clients on")
	assign("view-events")
	examine(t, env).failsOnly().has("pass", pollingChecks...)
	examine(t, env, local).failsOnly("sync.roles: lacks view-realm, view-users, view-clients on").has("pass", pollingChecks[2:]...).has("skip", "sync.rules")
	assign("view-realm", "view-users", "view-clients")
	examine(t, env, local).failsOnly().has("pass", "sync.roles", "sync.rules")
}

func TestTheEventSettingsOnKeycloak(t *testing.T) {
	realm := testenv.Keycloak(t).Personas(t)
	env := append(followingEnv(realm), withSecret)
	with := func(config string) report {
		realm.Admin(t, http.MethodPut, "/events/config", config, nil)
		return examine(t, env)
	}
	with(`{"eventsEnabled": true, "eventsExpiration": 60}`).failsOnly().has("warn", "sync.stores: at least 3600 seconds")
	examine(t, env, "RBAC_SYNC_LOOKBACK_SECONDS=60").has("pass", "sync.stores")

	// These are the settings of a new realm.
	with(`{"eventsEnabled": false, "adminEventsEnabled": false, "adminEventsDetailsEnabled": false, "enabledEventTypes": []}`).
		failsOnly(`sync.stores: User events settings, turn on "Save events"`, `sync.stores: Admin events settings, turn on "Save events"`).
		has("warn", "sync.types: a row for every allow", "sync.types: add the types USER_SESSION_DELETED", `sync.details: "Include representation"`)
	with(`{"eventsEnabled": true, "adminEventsEnabled": true, "enabledEventTypes": ["LOGIN", "LOGOUT"]}`).
		failsOnly("sync.types: add the types REVOKE_GRANT, ").has("pass", "sync.stores").raw.WantNo(t, "every allow")
}

func newKey(t *testing.T) (file, public string) {
	key, text, err := stream.NewKey()
	if err != nil {
		t.Fatal(err)
	}
	return write(t, string(text)), stream.PublicKey(key)
}

func TestTheStreamOnValkey(t *testing.T) {
	realm, valkey := testenv.Keycloak(t).Personas(t), testenv.PrivateValkey(t, testenv.WithPassword)
	keyFile, public := newKey(t)
	env := append(followingEnv(realm), "RBAC_SYNC_URL="+valkey.URL, "RBAC_SYNC_PUBLIC_KEYS="+public)
	startRelay := func(mode umaauthz.SyncMode, secret, state string) (stop func()) {
		relay, err := relaycmd.Open(umaauthz.Config{
			KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID,
			Sync: mode, SyncURL: valkey.URL, ServiceClientSecret: secret, Logger: slog.New(slog.DiscardHandler),
		}, keyFile)
		if err != nil {
			t.Fatal(err)
		}
		var running sync.WaitGroup
		ctx, cancel := context.WithCancel(t.Context())
		running.Go(func() { relay.Run(ctx) })
		testenv.Eventually(t, "a relay that is "+state, func() bool { return string(relay.Status().State) == state })
		return func() { cancel(); running.Wait() }
	}

	examine(t, env).failsOnly("sync.stream: 'rbacctl relay'").raw.WantNo(t, valkey.Password)
	examine(t, env, "RBAC_SYNC_URL="+strings.Replace(valkey.URL, valkey.Password, "hunter2", 1)).failsOnly("sync.stream: Valkey refuses").raw.WantNo(t, "hunter2")

	stop := startRelay(umaauthz.SyncLocal, "wrong", "forbidden")
	examine(t, env).failsOnly("sync.stream: doctor --sync events --sync-url=")
	stop()

	stop = startRelay(umaauthz.SyncEvents, serviceSecret, "live")
	examine(t, env).failsOnly().has("pass", "sync.stream")
	examine(t, env, local, "RBAC_TIMEOUT_SECONDS=5").has("fail", "sync.rules: run the relay with RBAC_SYNC=local")
	stop()

	defer startRelay(umaauthz.SyncLocal, serviceSecret, "live")()
	examine(t, env, local).failsOnly().has("pass", "sync.stream", "sync.rules").raw.WantNo(t, valkey.Password)
	_, otherKey := newKey(t)
	examine(t, env, "RBAC_SYNC_PUBLIC_KEYS="+otherKey).failsOnly("sync.stream: was refused")
}
