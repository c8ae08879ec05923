package integration_test

import (
	"net/http"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/openfgatest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

// In testTogether, Keycloak lets Alice view admin_ui, while OpenFGA at first lets only Dave.
func testTogether(t *testing.T, realm *testenv.Realm, server openfgatest.Server, subjects map[string]string) {
	store := server.NewStore(t, "together", `{"schema_version": "1.1", "type_definitions": [{"type": "user"}, {"type": "admin_ui",
		"relations": {"view": {"this": {}}}, "metadata": {"relations": {"view": {"directly_related_user_types": [{"type": "user"}]}}}}]}`)
	store.Write(t, "user:"+subjects[testenv.Dave]+" view admin_ui:_")
	proxy, trail := testenv.NewProxy(t, realm.URL), filepath.Join(t.TempDir(), "trail.jsonl")
	both := merged(realm.Via(proxy.URL).Env(), store.Env(), withFallback(), env{
		"AUTHZ_PROVIDER": "keycloak, openfga", "RBAC_PROVIDER_RESOURCES": "openfga=admin_ui", "AUDIT_FILE": trail,
	})
	a, alice, dave := serviceWithKeys(t, both), realm.Via(proxy.URL).Token(t, testenv.Alice), realm.Via(proxy.URL).Token(t, testenv.Dave)
	byOpenFGA := outcome{"DENY_NO_CAPABILITY", "openfga"}
	expect(t, viewAdminUI(t, a, alice), byOpenFGA, "denied by openfga")
	expect(t, viewAdminUI(t, a, dave), noCapability, "denied by keycloak")
	got := a.CheckAll(t.Context(), umaauthz.Request{Token: alice}, []umaauthz.Pair{{Resource: "rag", Scope: "query"}, {Resource: "admin_ui", Scope: "view"}})
	expect(t, got[0], granted)
	expect(t, got[1], byOpenFGA)

	proxy.Set(t, testenv.Refuse)
	expect(t, viewAdminUI(t, a, alice), byOpenFGA)
	store.Write(t, "user:"+subjects[testenv.Alice]+" view admin_ui:_")
	expect(t, viewAdminUI(t, a, alice), byFallback)
	shut(t, a)
	if events := validEvents(t, trail); len(events) != 6 {
		t.Errorf("%d events for 6 checks", len(events))
	}

	direct := merged(both, realm.Env(), env{"AUDIT_FILE": ""}, withBootstrap(aliceEmail))
	a, session := service(t, direct), realm.Session(t, testenv.Alice)
	expect(t, viewAdminUI(t, a, session.Access), granted)
	listing, err := a.Permissions(t.Context(), umaauthz.Request{Token: session.Access})
	must(t, err)
	var onAdminUI []string
	for _, pair := range listing.Pairs {
		if pair.Resource == "admin_ui" {
			onAdminUI = append(onAdminUI, pair.Scope)
		}
	}
	if !reflect.DeepEqual(onAdminUI, []string{"view"}) || len(listing.Pairs) < 2 {
		t.Errorf("got %v", listing)
	}
	store.Call(t, http.MethodPost, "/stores/"+store.ID+"/write",
		`{"deletes": {"tuple_keys": [{"user": "user:`+subjects[testenv.Alice]+`", "relation": "view", "object": "admin_ui:_"}]}}`)
	expect(t, viewAdminUI(t, a, session.Access), byBootstrap)
	realm.Logout(t, session)
	expect(t, viewAdminUI(t, a, session.Access), rejected)
}
