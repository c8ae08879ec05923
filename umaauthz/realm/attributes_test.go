package realm_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/realm"
)

const shopFile = "../../testdata/shop.json"

func TestTheEngineReadsAttributesOnlyIfTheyArePushed(t *testing.T) {
	ann, north := map[string]any{"preferred_username": "ann", "azp": "cli"}, map[string]any{"region": "north"}
	for push, pushed := range map[string]bool{"true": true, "": false} {
		t.Setenv("KEYCLOAK_URL", "http://keycloak.invalid")
		t.Setenv("KEYCLOAK_REALM", "shop")
		t.Setenv("KEYCLOAK_RESOURCE_SERVER_ID", "api")
		t.Setenv("AUTHZ_PROVIDER", "realm")
		t.Setenv("RBAC_REALM_FILE", shopFile)
		t.Setenv("RBAC_PUSH_ATTRIBUTES", push)
		cfg, err := umaauthz.ConfigFromEnv()
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range []struct {
			resource, scope string
			attributes      map[string]any
			want            bool
			detail          string
		}{
			{"order", "view", north, pushed, "needs an attribute `region`"},
			{"order", "view", map[string]any{"region": []any{"south", "north"}}, false, "view orders"},
			{"order", "ship", nil, true, ""},
			{"order", "ship", map[string]any{"hold": true}, !pushed, "ship orders"},
			{"vault", umaauthz.NoScope, north, pushed, "enter the vault"},
			{"order", umaauthz.NoScope, north, false, "has scopes"},
			{"nowhere", umaauthz.NoScope, nil, false, "no resource `nowhere`"},
		} {
			got, err := cfg.Backend.Decide(t.Context(), umaauthz.Query{Claims: ann, Resource: c.resource, Scope: c.scope, Attributes: c.attributes})
			if err != nil || got.Allowed != c.want || !got.Allowed && !strings.Contains(got.Detail, c.detail) {
				t.Errorf("pushed %t, %+v: got %+v, %v", pushed, c, got, err)
			}
		}
		query := umaauthz.Query{Claims: ann, Attributes: north}
		listed, _, err := cfg.Backend.(umaauthz.Lister).Permissions(t.Context(), query)
		if err != nil || slices.Contains(listed, umaauthz.Pair{Resource: "order", Scope: "view"}) != pushed {
			t.Errorf("pushed %t: listed %v, %v", pushed, listed, err)
		}
		query.Resource, query.Scope, query.Attributes = "order", "ship", map[string]any{"hold": map[string]any{}}
		if got, err := cfg.Backend.Decide(t.Context(), query); (err != nil) != pushed || got.Allowed == pushed {
			t.Errorf("pushed %t, with a value that Keycloak cannot take: got %+v, %v", pushed, got, err)
		}
	}
}

func TestASubjectKeepsItsOwnAttributes(t *testing.T) {
	r, err := realm.Load(shopFile, realm.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := umaauthz.New(umaauthz.Config{Backend: r.Backend(), PushAttributes: true}); err == nil {
		t.Error("PushAttributes was taken beside a backend that ignores attributes")
	}
	ann, err := r.User("ann")
	if err != nil {
		t.Fatal(err)
	}
	inTheNorth := ann.WithAttributes(map[string][]string{"region": {"north"}})
	if with, without := inTheNorth.Decide("order", "view"), ann.Decide("order", "view"); with.Verdict != realm.Allow || without.Verdict != realm.Deny {
		t.Errorf("got %v with the attribute, and %v without", with, without)
	}
}
