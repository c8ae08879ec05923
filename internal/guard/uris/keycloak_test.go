package uris_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/guard/uris"
)

type object = map[string]any

// TestGeneratedURIsMatchKeycloak takes other seeds from UMAAUTHZ_TEST_REALM_SEEDS, such as "1-50". Each
// seed is a resource server that allows everything, so that its answer tells which resource it picked.
func TestGeneratedURIsMatchKeycloak(t *testing.T) {
	server := testenv.Keycloak(t)
	first, last := uint64(1), uint64(3)
	if seeds := os.Getenv("UMAAUTHZ_TEST_REALM_SEEDS"); seeds != "" {
		if _, err := fmt.Sscanf(seeds, "%d-%d", &first, &last); err != nil {
			t.Fatalf("UMAAUTHZ_TEST_REALM_SEEDS must be FIRST-LAST: %v", err)
		}
	}
	var clients []object
	for seed := first; seed <= last; seed++ {
		clients = append(clients, openServer(fmt.Sprint("app", seed), newGenerator(seed).resources()))
	}
	realm := server.ImportRealm(t, object{"enabled": true, "clients": clients, "users": []object{{"username": "ann", "enabled": true}}})
	var paths, byKeycloak, byTable int
	for seed := first; seed <= last; seed++ {
		g, client := newGenerator(seed), fmt.Sprint("app", seed)
		resources := g.resources()
		imported, table := load(t, resources)
		token := realm.Login(t, client, "secret", "", "").Access
		for _, path := range g.paths(resources, 60) {
			picked, got := realm.GrantedByURI(t, client, token, path), asked(table, "GET", path)
			if paths++; picked != nil {
				byKeycloak++
			}
			if got == "-" {
				continue
			}
			if byTable++; !slices.Contains(picked, got) {
				t.Errorf("seed %d: the table gives %s to %s, and Keycloak to %v\n%+v\n%s", seed, path, got, picked, resources, imported.YAML())
			}
		}
	}
	t.Logf("of %d paths, Keycloak allows %d and the table %d", paths, byKeycloak, byTable)
	if byTable*3 < byKeycloak || byTable == 0 {
		t.Error("the table allows too little to show anything")
	}
}

func openServer(id string, resources []uris.Resource) object {
	var list []object
	for _, r := range resources {
		resource := object{"name": r.Name, "uris": r.URIs}
		if r.UserOwned {
			resource["owner"] = object{"name": "ann"}
		}
		list = append(list, resource)
	}
	return object{
		"clientId": id, "secret": "secret", "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
		"authorizationSettings": object{"policyEnforcementMode": "DISABLED", "resources": list},
	}
}
