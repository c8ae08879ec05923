package integration_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

const oddSecret = "a+b %2F:é"

func policy(name, kind, logic string, config object) object {
	return object{"name": name, "type": kind, "logic": logic, "config": config}
}

func permit(resource, policy string) object {
	return object{"name": "use " + resource, "type": "resource", "config": object{"resources": `["` + resource + `"]`, "applyPolicies": `["` + policy + `"]`}}
}

// regionRealm lets anyone view an order in the north, and a parcel anywhere else. Only the service
// account may view the vault, and it may view all the rest too.
func regionRealm(t *testing.T) *testenv.Realm {
	north := object{"targetClaim": "region", "pattern": "north|7|true", "targetContextAttributes": "true"}
	var resources []object
	for _, name := range []string{"order", "order:1", "parcel", "vault", "crate"} {
		resources = append(resources, object{"name": name, "scopes": []object{{"name": "view"}}})
	}
	padding := object{"claim.name": "padding", "claim.value": strings.Repeat("x", 15_000), "access.token.claim": "true"}
	return testenv.Keycloak(t).ImportRealm(t, object{
		"enabled": true, "eventsEnabled": true, "adminEventsEnabled": true, "adminEventsDetailsEnabled": true,
		"users": []object{user("ann"), user("bob"), {
			"username": "service-account-api", "enabled": true, "serviceAccountClientId": "api",
			"clientRoles": object{"realm-management": []string{"realm-admin"}},
		}},
		"clients": []object{
			{"clientId": "web", "publicClient": true, "directAccessGrantsEnabled": true},
			{"clientId": "o:dd", "secret": oddSecret},
			{"clientId": "large", "publicClient": true, "directAccessGrantsEnabled": true, "protocolMappers": []object{
				{"name": "padding", "protocol": "openid-connect", "protocolMapper": "oidc-hardcoded-claim-mapper", "config": padding},
			}},
			{"clientId": "api", "secret": "s", "serviceAccountsEnabled": true, "authorizationServicesEnabled": true, "authorizationSettings": object{
				"decisionStrategy": "AFFIRMATIVE", "resources": resources,
				"policies": []object{
					policy("north", "regex", "POSITIVE", north), policy("elsewhere", "regex", "NEGATIVE", north),
					policy("service", "client", "POSITIVE", object{"clients": `["api"]`}),
					policy("nested", "regex", "POSITIVE", object{"targetClaim": "place.name", "pattern": "x", "targetContextAttributes": "true"}), permit("crate", "nested"),
					permit("order", "north"), permit("order:1", "north"), permit("parcel", "elsewhere"),
					{"name": "everything", "type": "scope", "config": object{"scopes": `["view"]`, "applyPolicies": `["service"]`}},
				},
			}},
		},
	})
}

func TestPushedAttributes(t *testing.T) {
	t.Parallel()
	realm := regionRealm(t)
	ann := realm.Login(t, "web", "", "ann", "pw").Access
	pushing := env{
		"KEYCLOAK_URL": realm.URL, "KEYCLOAK_REALM": realm.Name, "KEYCLOAK_RESOURCE_SERVER_ID": "api",
		"RBAC_PUSH_ATTRIBUTES": "true", "RBAC_SERVICE_CLIENT_SECRET": "s",
	}
	view := func(a *umaauthz.Authorizer, token, resource string, region any) umaauthz.Decision {
		return a.Check(t.Context(), umaauthz.Request{Token: token, Resource: resource, Scope: "view", Attributes: object{"region": region}})
	}

	t.Run("reach the policies and the cache key", func(t *testing.T) {
		for _, exact := range []string{"", "true"} {
			a := service(t, pushing, env{"RBAC_EXACT_SCOPES": exact})
			for _, resource := range []string{"order", "order:1"} {
				expect(t, view(a, ann, resource, "north"), granted)
				expect(t, view(a, ann, resource, "north"), cached)
				expect(t, view(a, ann, resource, "south"), noCapability)
				expect(t, a.Require(t.Context(), ann, resource, "view"), noCapability)
			}
		}
		a := service(t, pushing)
		for _, north := range []any{7, true, []string{"north", "south"}} {
			expect(t, view(a, ann, "order", north), granted)
		}
		expect(t, view(a, ann, "order", []string{}), noCapability)
		expect(t, view(service(t, pushing, env{"RBAC_PUSH_ATTRIBUTES": ""}), ann, "order", "north"), noCapability)
	})

	t.Run("judge the user and never the service account", func(t *testing.T) {
		a := service(t, pushing)
		expect(t, view(a, realm.Token(t, "api"), "vault", "north"), granted)
		expect(t, view(a, ann, "vault", "north"), noCapability)
		for _, bad := range []string{"junk", "e30.e30.", unsigned(t, ann), realm.Login(t, "web", "", "ann", "pw").Refresh} {
			expect(t, view(a, bad, "vault", "north"), rejected)
		}
		expect(t, view(a, "", "vault", "north"), malformed)
		expect(t, view(a, realm.Login(t, "large", "", "ann", "pw").Access, "vault", "north"), malformed, "20000")
	})

	t.Run("in batches and lists", func(t *testing.T) {
		a, requests := countedService(t, pushing)
		req := umaauthz.Request{Token: ann, Attributes: object{"region": "north"}}
		got := a.CheckAll(t.Context(), req, []umaauthz.Pair{{Resource: "order", Scope: "view"}, {Resource: "parcel", Scope: "view"}, {Resource: "vault", Scope: "view"}})
		for i, want := range []outcome{granted, noCapability, noCapability} {
			expect(t, got[i], want)
		}
		listing, err := a.Permissions(t.Context(), req)
		if must(t, err); len(listing.Pairs) != 2 || listing.Pairs[1].Resource != "order:1" || requests.Load() != 2 {
			t.Errorf("got %v in %d requests", listing, requests.Load())
		}
	})

	t.Run("tell a logged-out user from our wrong secret", func(t *testing.T) {
		bob := realm.Login(t, "web", "", "bob", "pw")
		realm.Logout(t, bob)
		expect(t, view(service(t, pushing), bob.Access, "order", "north"), rejected)
		disabled := realm.Login(t, "web", "", "bob", "pw").Access
		realm.Admin(t, http.MethodPut, "/users/"+realm.UserID(t, "bob"), object{"enabled": false}, nil)
		expect(t, view(service(t, pushing), disabled, "order", "north"), rejected)
		for _, client := range []string{"api", "web", "nobody"} {
			d := view(service(t, pushing, env{"RBAC_SERVICE_CLIENT_ID": client, "RBAC_SERVICE_CLIENT_SECRET": "hunter2"}), ann, "order", "north")
			if expect(t, d, unavailable, "RBAC_SERVICE_CLIENT_SECRET"); d.Outage || strings.Contains(d.Detail, "hunter2") {
				t.Errorf("%s: %+v", client, d)
			}
		}
		expect(t, view(service(t, pushing, env{"RBAC_SERVICE_CLIENT_ID": "o:dd", "RBAC_SERVICE_CLIENT_SECRET": oddSecret}), ann, "order", "north"), granted)
	})

	t.Run("refuse what Keycloak cannot take", func(t *testing.T) {
		a, requests := countedService(t, pushing, withBootstrap("ann@example.com"), env{"RBAC_BOOTSTRAP_UNVERIFIED_EMAIL": "true"})
		const room = 15_000 - len(`{"region":[""]}`)
		for _, bad := range []any{nil, object{"a": "b"}, []any{"north", nil}, [][]string{{"north"}}, strings.Repeat("x", room+1)} {
			expect(t, view(a, ann, "parcel", bad), badName, `"region"`)
		}
		expect(t, a.Check(t.Context(), umaauthz.Request{Token: ann, Resource: "parcel", Scope: "view", Attributes: object{"kc.client.id": "x"}}), badName, "kc.client.id")
		if n := requests.Load(); n > 0 {
			t.Errorf("Keycloak got %d requests", n)
		}
		expect(t, view(a, ann, "parcel", strings.Repeat("x", room)), granted)
	})

	t.Run("open no fallback by making a policy throw", func(t *testing.T) {
		d := service(t, pushing).Check(t.Context(), umaauthz.Request{Token: ann, Resource: "crate", Scope: "view", Attributes: object{"place": "no JSON"}})
		if expect(t, d, unavailable, "status 500"); d.Outage {
			t.Error("it is taken as an outage")
		}
	})

	t.Run("are never decided by the copy of the rules", func(t *testing.T) {
		a := service(t, pushing, env{"RBAC_SYNC": "local"})
		testenv.Eventually(t, "decisions are local", func() bool {
			return a.Require(t.Context(), ann, "vault", "view").Source == umaauthz.SourceLocal
		})
		expect(t, view(a, ann, "parcel", "north"), noCapability)
		expect(t, view(a, ann, "order", "north"), granted)
		req := umaauthz.Request{Token: ann, Attributes: object{"region": "north"}}
		expect(t, a.CheckAll(t.Context(), req, []umaauthz.Pair{{Resource: "parcel", Scope: "view"}, {Resource: "vault", Scope: "view"}})[0], noCapability)
	})

	t.Run("take another realm's own secret", func(t *testing.T) {
		cfg := configOf(t, pushing, env{"KEYCLOAK_REALM": "master", "RBAC_ISSUERS": realm.Issuer()})
		expect(t, view(open(t, cfg), ann, "order", "north"), unavailable, "OtherRealm.ServiceClientSecretFile")
		cfg.OtherRealms[0].ServiceClientSecretFile = writeFile(t, "secret", []byte("s\r\n"))
		expect(t, view(open(t, cfg), ann, "order", "north"), granted)
	})
}

func TestResourcesWithoutScopes(t *testing.T) {
	t.Parallel()
	realm := newObjectRealm(t)
	var lobby, owned struct {
		ID string `json:"_id"`
	}
	realm.Admin(t, http.MethodPost, realm.authz+"/resource", object{"name": "lobby"}, &lobby)
	realm.Admin(t, http.MethodPost, realm.authz+"/resource", object{"name": "cellar"}, nil)
	realm.Admin(t, http.MethodPost, realm.authz+"/permission/resource", object{"name": "enter", "resources": []string{lobby.ID}, "policies": []string{"yes"}}, nil)
	realm.create("page", "", false, "view")
	realm.share(realm.create("doc:shared", "", true), "view", "ann")
	// Keycloak lists this one without scopes: its one passing permission is for a scope that it has lost.
	realm.Admin(t, http.MethodPost, realm.authz+"/resource", object{"name": "doc:owned", "owner": "ann", "scopes": []object{{"name": "view"}}}, &owned)
	realm.Admin(t, http.MethodPost, realm.authz+"/permission/scope", object{"name": "edit", "resources": []string{owned.ID}, "scopes": []string{"edit"}, "policies": []string{"yes"}}, nil)

	ann, trail := realm.Login(t, "api", "s", "ann", "pw").Access, writeFile(t, "audit.jsonl", nil)
	settings := env{"KEYCLOAK_URL": realm.URL, "KEYCLOAK_REALM": realm.Name, "KEYCLOAK_RESOURCE_SERVER_ID": "api", "RBAC_SERVICE_CLIENT_SECRET": "s"}
	enter := func(a *umaauthz.Authorizer, resource string) umaauthz.Decision {
		return a.Require(t.Context(), ann, resource, umaauthz.NoScope)
	}
	a := service(t, settings, env{"AUDIT_FILE": trail})
	expect(t, enter(a, "lobby"), granted)
	expect(t, enter(a, "lobby"), cached)
	shut(t, a)
	t.Run("the events fit CAIPE's schema", func(t *testing.T) {
		written, err := os.ReadFile(trail)
		must(t, err)
		events := json.NewDecoder(bytes.NewReader(written))
		for range 2 {
			var event map[string]any
			if must(t, events.Decode(&event)); event["resource"] != "lobby" || event["scope"] != "_none" {
				t.Errorf("the trail holds %v", event)
			}
			must(t, caipeSchema(t).Validate(event))
		}
	})

	a = service(t, settings, env{"RBAC_EXACT_SCOPES": "false"})
	expect(t, a.Require(t.Context(), ann, "lobby", ""), badName)
	expect(t, enter(a, "lobby#"), badName)
	expect(t, enter(a, ""), badName)
	expect(t, enter(a, "cellar"), noCapability, "no policy grants cellar to")
	expect(t, enter(a, "attic"), noCapability, "lacks the name")
	for _, scoped := range []string{"page", "doc:shared", "doc:owned"} {
		expect(t, enter(a, scoped), noCapability, "has scopes, so it cannot")
	}
	pairs := []umaauthz.Pair{{Resource: "page", Scope: umaauthz.NoScope}, {Resource: "page", Scope: "view"}, {Resource: "lobby", Scope: umaauthz.NoScope}, {Resource: "lobby", Scope: "view"}}
	for i, d := range a.CheckAll(t.Context(), umaauthz.Request{Token: ann}, pairs) {
		expect(t, d, []outcome{noCapability, granted, granted, noCapability}[i])
	}

	for _, fault := range []env{{"RBAC_SERVICE_CLIENT_SECRET": ""}, {"RBAC_SERVICE_CLIENT_SECRET": "wrong"}, {"RBAC_SERVICE_CLIENT_ID": "other"}} {
		for _, resource := range []string{"lobby", "doc:owned"} {
			if d := enter(service(t, settings, fault), resource); d.Outage {
				t.Errorf("%v is taken as an outage", fault)
			} else {
				expect(t, d, unavailable, "RBAC_SERVICE_CLIENT_")
			}
		}
	}

	a = service(t, settings, uncached)
	realm.Admin(t, http.MethodPut, realm.authz, object{"allowRemoteResourceManagement": false, "decisionStrategy": "UNANIMOUS", "policyEnforcementMode": "ENFORCING"}, nil)
	expect(t, enter(a, "lobby"), unavailable, "Remote resource management")
}
