package eval_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// A recording is what a real Keycloak decided in one of the realms of testdata.
type recording struct {
	Pairs []string
	Users map[string]struct {
		Claims  map[string]any
		Allowed []string
		Errors  map[string]struct{ Error string }
	}
}

func recorded(name string) string {
	return filepath.Join(testenv.Root(), "testdata", "keycloak", "realms", name)
}

func readJSON(t testing.TB, path string, out any) {
	t.Helper()
	raw, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(raw, out)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func load(t testing.TB, path string) *eval.Model {
	t.Helper()
	file, err := export.Read(path, "", nil)
	if err != nil {
		t.Fatal(err)
	}
	model, err := eval.Compile(file, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return model
}

func pair(text string) names.Pair {
	resource, scope, _ := strings.Cut(text, "#")
	return names.Pair{Resource: resource, Scope: scope}
}

func user(t testing.TB, model *eval.Model, name string) *eval.Subject {
	t.Helper()
	subject, err := model.User(name)
	if err != nil {
		t.Fatal(err)
	}
	return subject
}

func verdict(allowed bool) eval.Verdict {
	if allowed {
		return eval.Allow
	}
	return eval.Deny
}

// canonical prints claims with lists sorted, and without those that a simulated token lacks.
func canonical(value any) string {
	var parts []string
	switch v := value.(type) {
	case map[string]any:
		for key, item := range v {
			if key == "scope" {
				item = slices.Sorted(strings.FieldsSeq(fmt.Sprint(item)))
			}
			if !slices.Contains([]string{"exp", "iat", "jti", "iss", "sid", "aud", "acr"}, key) {
				parts = append(parts, key+":"+canonical(item))
			}
		}
	case []any:
		for _, item := range v {
			parts = append(parts, canonical(item))
		}
	default:
		return fmt.Sprint(v)
	}
	slices.Sort(parts)
	return fmt.Sprint(parts)
}

func TestRecordedDecisions(t *testing.T) {
	for n := 1; n <= 12; n++ {
		var want recording
		readJSON(t, recorded(fmt.Sprintf("%02d.decisions.json", n)), &want)
		model := load(t, recorded(fmt.Sprintf("%02d.realm.json", n)))
		if len(want.Users) == 0 || len(want.Users) != len(model.File.Users) {
			t.Fatalf("realm %d: %d users recorded, %d loaded", n, len(want.Users), len(model.File.Users))
		}
		for name, server := range want.Users {
			simulated := user(t, model, name)
			if got, want := canonical(simulated.Claims), canonical(server.Claims); got != want {
				t.Errorf("realm %d, %s: token\n got %s\nwant %s", n, name, got, want)
			}
			for how, subject := range map[string]*eval.Subject{"name": simulated, "token": model.Bearer(server.Claims)} {
				evaluation := model.Evaluate(subject)
				for _, p := range want.Pairs {
					got := evaluation.Explain(pair(p))
					if got.Verdict != verdict(slices.Contains(server.Allowed, p)) || got.Verdict != evaluation.Verdict(pair(p)) ||
						string(got.Refusal) != server.Errors[p].Error || got.Cause == "" {
						t.Errorf("realm %d, %s by %s, %s: %+v", n, name, how, p, got.Decision)
					}
				}
			}
		}
	}
}

// Neither file has the users, so what depends on their records cannot be told. The rest must be right.
func TestRecordedExports(t *testing.T) {
	var want recording
	readJSON(t, recorded("01.decisions.json"), &want)
	for _, name := range []string{"01.partial-export.json", "01.authz-settings.json"} {
		model := load(t, recorded(name))
		if _, err := model.User("ann"); err == nil || !strings.Contains(err.Error(), "no users") {
			t.Errorf("%s: asking for a user gave %v", name, err)
		}
		var count [3]int
		for who, server := range want.Users {
			evaluation := model.Evaluate(model.Bearer(server.Claims))
			for _, p := range want.Pairs {
				got := evaluation.Decide(pair(p))
				count[got.Verdict]++
				if got.Verdict != eval.Unknown && got.Verdict != verdict(slices.Contains(server.Allowed, p)) || got.Cause == "" {
					t.Errorf("%s, %s, %s: %+v", name, who, p, got)
				}
			}
		}
		if slices.Contains(count[:], 0) {
			t.Errorf("%s: denied, allowed and unknown are %v, want some of each", name, count)
		}
	}
}

func TestPartialExportWithUsersAdded(t *testing.T) {
	var want recording
	readJSON(t, recorded("01.decisions.json"), &want)
	file := load(t, recorded("01.partial-export.json")).File
	file.Users, file.Lacks.Users = load(t, recorded("01.realm.json")).File.Users, false
	model, err := eval.Compile(file, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for name, server := range want.Users {
		expect(t, model, name, want.Pairs, server.Allowed)
	}
}

func expect(t *testing.T, model *eval.Model, name string, pairs, allowed []string) {
	t.Helper()
	evaluation := model.Evaluate(user(t, model, name))
	for _, p := range pairs {
		if got := evaluation.Decide(pair(p)); got.Verdict != verdict(slices.Contains(allowed, p)) {
			t.Errorf("%s, %s: %+v", name, p, got)
		}
	}
}

func TestCAIPE(t *testing.T) {
	var want struct {
		Pairs     []string
		Allowed   map[string][]string
		Unchanged map[string][]string `json:"allowed_unchanged_realm"`
	}
	readJSON(t, filepath.Join(testenv.Root(), "testdata", "keycloak", "caipe-decisions.json"), &want)
	unchanged := load(t, testenv.Shared(t, "caipe/realm-config.example.json"))
	changed := compile(t, string(testenv.CAIPERealmJSON(t)), eval.Options{})
	if len(want.Allowed) != 5 || len(changed.Pairs()) != len(want.Pairs) {
		t.Fatalf("%d users and %d pairs", len(want.Allowed), len(changed.Pairs()))
	}
	for name := range want.Allowed {
		expect(t, changed, name, want.Pairs, want.Allowed[name])
		expect(t, unchanged, name, want.Pairs, want.Unchanged[name])
	}
	remedies := unchanged.Evaluate(user(t, unchanged, "admin-user")).Remedies(pair("admin_ui#view"))
	if len(remedies) == 0 || !strings.Contains(remedies[0], "the user holds it, but no mapper") {
		t.Errorf("remedies = %q, want the missing mapper", remedies)
	}
}

func parse(t testing.TB, text string) *export.Realm {
	t.Helper()
	file, err := export.Parse([]byte(text), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func compile(t testing.TB, text string, opts eval.Options) *eval.Model {
	t.Helper()
	model, err := eval.Compile(parse(t, text), opts)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

// The folder is what kc.sh export wrote for realm 01, less its keys, secrets and unrelated settings.
func TestExportedFolder(t *testing.T) {
	var want recording
	readJSON(t, recorded("01.decisions.json"), &want)
	model := load(t, recorded("../export"))
	for name, server := range want.Users {
		expect(t, model, name, want.Pairs, server.Allowed)
	}
}
