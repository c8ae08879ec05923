package realmcmd

import (
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const (
	shop     = "../../realm/grants/testdata/realm.json"
	recorded = "../../../testdata/keycloak/"
)

func run(t *testing.T, args ...string) clitest.Result {
	t.Helper()
	return clitest.Command{New: New, Env: []string{"RBAC_REALM_FILE=" + shop}}.Run(t, args...).WantNo(t, "SECRET", "\x1b")
}

func read(t testing.TB, path string) string {
	t.Helper()
	raw, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(raw)
}

func write(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "realm.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func wantGrants(t *testing.T, file string, allowed map[string][]string) {
	t.Helper()
	for user, pairs := range allowed {
		allowed[user] = append([]string{}, slices.Sorted(slices.Values(pairs))...)
	}
	got := decode[map[string]map[string][]string](t, run(t, "grants", "--json", "--realm-file", file).Want(t, app.OK).Stdout)
	// The older recordings leave out the service accounts that an import creates.
	maps.DeleteFunc(got["allowed"], func(user string, _ []string) bool {
		return allowed[user] == nil && strings.HasPrefix(user, "service-account-")
	})
	if want := (map[string]map[string][]string{"allowed": allowed, "unknown": {}}); len(allowed) == 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %v\nwant %v", file, got, want)
	}
}

func TestGrantsAreAsRecorded(t *testing.T) {
	for n := 1; n <= 12; n++ {
		base, allowed := fmt.Sprintf("%srealms/%02d", recorded, n), map[string][]string{}
		for name, user := range decode[struct {
			Users map[string]struct{ Allowed []string }
		}](t, read(t, base+".decisions.json")).Users {
			allowed[name] = user.Allowed
		}
		wantGrants(t, base+".realm.json", allowed)
	}
}

func TestGrantsOfCAIPE(t *testing.T) {
	want := decode[struct {
		Allowed   map[string][]string
		Unchanged map[string][]string `json:"allowed_unchanged_realm"`
	}](t, read(t, recorded+"caipe-decisions.json"))
	wantGrants(t, testenv.Shared(t, "caipe/realm-config.example.json"), want.Unchanged)
	wantGrants(t, write(t, string(testenv.CAIPERealmJSON(t))), want.Allowed)
}

func TestGrantsOutputs(t *testing.T) {
	run(t, "grants").Want(t, app.OK, "read, sign", "cannot tell", "everything")
	run(t, "grants", "--json").Want(t, app.OK, `"off":[],"service-account-`, `},"unknown":{`, `"ann":["robot#run"]`, `"lobby"`)
	rows, err := csv.NewReader(strings.NewReader(run(t, "grants", "--csv").Stdout)).ReadAll()
	if err != nil || !strings.HasPrefix(rows[0][1], "'=") || !strings.HasPrefix(rows[1][0], "'=") || strings.Join(rows[2], " ") != "ann allow deny allow allow allow unknown" {
		t.Errorf("CSV = %q, %v", rows, err)
	}
	run(t, "grants", "--html", "-").Want(t, app.OK, "default-src 'none'").WantNo(t, "<img")
	second := strings.Replace(read(t, shop), `"clients": [`, `"clients": [{"clientId": "b", "authorizationServicesEnabled": true},`, 1)
	run(t, "grants", "--realm-file", write(t, second)).Want(t, app.Usage, "give --client, one of `b`")
	run(t, "grants", "--json", "--csv").Want(t, app.Usage, "only one")
	file := write(t, read(t, shop))
	run(t, "grants", "--realm-file", file, "--html", file).Want(t, app.Usage, "overwrite")
	run(t, "grants", "--realm-file", recorded+"realms/01.authz-settings.json").Want(t, app.Usage, "holds no users")
}

func TestExplain(t *testing.T) {
	run(t, "explain", "books#read", "--user", "ANN").Want(t, app.OK, "ALLOWED", "[pass] NEGATIVE role policy `not banned`")
	run(t, "explain", "books#sign", "--user", "bob").Want(t, app.Failed, "[fail] role policy `both`", "needs realm role `signer`")
	run(t, "explain", "robot#run", "--user", "bob", "--json").Want(t, app.NoAnswer, `"verdict":"unknown"`)
	run(t, "explain", "lobby", "--user", "bob").Want(t, app.OK)
	run(t, "explain", "boks#read", "--user", "bob").Want(t, app.Failed, "did you mean `books`?")
	run(t, "explain", "books#raed", "--user", "bob").Want(t, app.Failed, "did you mean `read`?")
	run(t, "explain", "books#read", "--user", "annn").Want(t, app.Usage, "did you mean `ann`?")
	run(t, "explain", "books", "--user", "bob").Want(t, app.Usage, "has scopes")
	run(t, "explain", "books#", "--user", "bob").Want(t, app.Usage, "empty")
	run(t, "explain", "books#read").Want(t, app.Usage, "--user NAME")

	part := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	token := part(`{"alg":"RS256"}`) + "." + part(`{"iss":"https://sso.example.com/realms/other","realm_access":{"roles":["clerk"]}}`) + ".c2ln"
	run(t, "explain", "books#read", "--token", token).Want(t, app.OK, "unverified", "is not realm `shop`").WantNo(t, token)
	run(t, "explain", "books#read", "--token", token, "--user", "bob").Want(t, app.Usage, "not both")
	run(t, "explain", token+"#read", "--user", "bob").WantNo(t, token)
	run(t, "explain", token+"#read", "--user", "bob", "--json").WantNo(t, token)
}

func TestDiff(t *testing.T) {
	edited := func(file string, edits ...string) string {
		return write(t, strings.NewReplacer(edits...).Replace(read(t, file)))
	}
	run(t, "diff", shop, shop).Want(t, app.OK, "No change.", "Cannot tell 6 of the answers in either file")
	run(t, "diff", shop, edited(shop, `["boss", "banned"]`, `["clerk"]`), "--json").
		Want(t, app.Failed, `"lost":{"cy":["books#sign"]}`, `"books#read","lobby"]},"lost"`)
	run(t, "diff", shop, edited(shop, `"bob"`, `"rob"`, "lobby", "hall")).
		Want(t, app.Failed, "user added: rob", "user removed: bob", "pair added: hall", "pair removed: lobby", "ann\n  + gains hall\n  - loses lobby")
	run(t, "diff", shop, edited(shop, `[\"script\"]`, `[\"both\"]`)).Want(t, app.Failed, "ann\n  ? robot#run: was cannot tell, now allowed")
	run(t, "diff", shop).Want(t, app.Usage, "two realm files")

	bare := edited(shop, `"users"`, `"unread"`)
	run(t, "diff", bare, bare).Want(t, app.OK, "was not compared").WantNo(t, "No change")
	run(t, "diff", bare, edited(bare, `"realmRoles": ["clerk"]}]`, `"realmRoles": ["boss"]}]`)).Want(t, app.Failed, "group `/office`\n  + gains books#file")
	// Two roles together now lose it, and neither alone ever had it.
	run(t, "diff", edited(bare, `["clerk", "signer"]`, `[]`), edited(bare, `["clerk", "signer"]`, `[]`, `\"signer\"`, `\"banned\"`)).Want(t, app.NoAnswer, "Cannot tell")
	run(t, "diff", recorded+"realms/01.realm.json", recorded+"realms/01.partial-export.json").WantNo(t, "user removed", "No change", "loses")
}
