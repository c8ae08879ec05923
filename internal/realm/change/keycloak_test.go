package change_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/rules"
)

// TestGeneratedChangesOnKeycloak asks Keycloak itself what every user holds after each write. It takes
// other seeds from UMAAUTHZ_TEST_REALM_SEEDS, such as "1-50".
func TestGeneratedChangesOnKeycloak(t *testing.T) {
	server := testenv.Keycloak(t)
	first, last := uint64(1), uint64(3)
	if seeds := os.Getenv("UMAAUTHZ_TEST_REALM_SEEDS"); seeds != "" {
		must(fmt.Sscanf(seeds, "%d-%d", &first, &last))
	}
	a, b := role("A", "a"), role("B", "b")
	both := object{"name": "both", "type": "scope", "config": object{"resources": `["doc","wiki"]`, "scopes": `["view"]`, "applyPolicies": `["B"]`}}
	changes := [][2]object{
		{settingsOf("PERMISSIVE"), settingsOf("PERMISSIVE", resource("doc", "view"), a, b, permission("P", "doc", "A"), permission("Q", "doc", "B"))},
		{ // Keycloak takes the scope from the permission too, which would open the wiki
			settingsOf("ENFORCING", resource("doc", "view", "edit"), resource("wiki", "view"), a, b, both, permission("P", "wiki", "A")),
			settingsOf("ENFORCING", resource("doc", "edit"), resource("wiki", "view"), a, b, both, permission("P", "wiki", "A")),
		},
	}
	for seed := first; seed <= last; seed++ {
		changes = append(changes, [2]object{generate(seed, 0), generate(seed, 1)})
	}
	var olds []object
	for _, c := range changes {
		olds = append(olds, c[0])
	}
	file := realmWith(olds...)
	file["accessTokenLifespan"] = 3600
	file["clients"] = append(file["clients"].([]object), object{"clientId": "deployer", "secret": "secret", "serviceAccountsEnabled": true})
	file["users"] = append(file["users"].([]object), object{
		"username": "service-account-deployer", "enabled": true, "serviceAccountClientId": "deployer",
		"clientRoles": object{"realm-management": []string{"view-realm", "view-users", "view-clients", admin.ManageRole}},
	})
	live := &liveRealm{Realm: server.ImportRealm(t, file), tokens: map[string]string{}}
	for i := range 1 << len(roleNames) {
		live.tokens[fmt.Sprint("u", i)] = live.Login(t, "app0", "secret", fmt.Sprint("u", i), "pw").Access
	}
	deployer := live.Login(t, "deployer", "secret", "", "").Access
	opts := admin.Options{
		Options: keycloak.Options{URL: live.URL, Realm: live.Name},
		Token:   func(context.Context) (string, error) { return deployer, nil },
	}
	realm := must(admin.Read(t.Context(), opts))
	var made []*export.Settings
	for i, c := range changes {
		made = append(made, live.apply(t, opts, realm, fmt.Sprint("app", i), canonical(t, c[1])))
	}
	realm = must(admin.Read(t.Context(), opts))
	for i, want := range made {
		if got := must(rules.Of(realm, fmt.Sprint("app", i))); !reflect.DeepEqual(got, want) {
			t.Errorf("app%d ends at\n%s\nand not\n%s", i, asJSON(got), asJSON(want))
		}
	}
}

type liveRealm struct {
	*testenv.Realm
	tokens map[string]string // by user
}

// apply returns the rules that the server should have afterwards.
func (l *liveRealm) apply(t *testing.T, opts admin.Options, realm *export.Realm, client string, wanted *export.Settings) *export.Settings {
	now := must(rules.Of(realm, client))
	plan, err := change.Make(t.Context(), now, wanted, nil, true)
	if isUnsafe(err) {
		t.Logf("%s: %v", client, err)
		return now
	} else if err != nil {
		t.Fatal(err)
	}
	writer := must(admin.NewWriter(opts, realm, client))
	defer writer.Close()
	seen := []held{l.held(t, client, now)}
	for _, write := range plan.Writes {
		if err := writer.Do(t.Context(), write); err != nil {
			t.Fatalf("%s: %v of %v: %v", client, write, plan.Writes, err)
		}
		now = change.After(now, write)
		seen = append(seen, l.held(t, client, now))
		if expected := evaluated(now); seen[len(seen)-1].beyond(expected, nil) != nil {
			t.Errorf("%s: after %v, Keycloak allows %v, which we did not expect", client, write, seen[len(seen)-1].beyond(expected, nil))
		}
	}
	for i, write := range plan.Writes {
		if extra := seen[i+1].beyond(seen[0], seen[len(seen)-1]); extra != nil {
			t.Errorf("%s: after %v of %v, these are held: %v", client, write, plan.Writes, extra)
		}
	}
	t.Logf("%s: %d writes", client, len(plan.Writes))
	return plan.Result
}

// held asks about every pair alone, because Keycloak can answer a batch differently.
func (l *liveRealm) held(t *testing.T, client string, settings *export.Settings) held {
	all := held{}
	for user, token := range l.tokens {
		for _, r := range settings.Resources {
			pairs := []string{r.Name}
			for _, scope := range r.Scopes {
				pairs = append(pairs, r.Name+"#"+scope.Name)
			}
			for _, pair := range slices.Delete(pairs, 0, min(len(r.Scopes), 1)) {
				if l.allows(t, token, client, pair) {
					all[user+" "+pair], all[user+" "+r.Name] = true, true
				}
			}
		}
	}
	return all
}

func (l *liveRealm) allows(t *testing.T, token, client, pair string) bool {
	form := url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:uma-ticket"}, "audience": {client}, "permission": {pair}, "response_mode": {"decision"}}
	request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, l.Issuer()+"/protocol/openid-connect/token", strings.NewReader(form.Encode())))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Authorization", "Bearer "+token)
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	var body object
	if err := json.NewDecoder(reply.Body).Decode(&body); err != nil || body["result"] != true && reply.StatusCode != http.StatusForbidden {
		t.Fatalf("%s of %s: %s %v %v", pair, client, reply.Status, body, err)
	}
	return body["result"] == true
}
