package parity

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/parity/cases"
)

func TestPairsAreAskedOfEveryPersona(t *testing.T) {
	got, err := ParseCases([]byte("version: 1\npairs:\n  - a#b\n  - c:d#e\n"), []string{"x", "y"})
	if err != nil || len(got) != 1 || len(got[0].Cases) != 4 {
		t.Fatalf("got %+v, %v", got, err)
	}
	if want := (Case{ID: "grid/y/c:d#e", Persona: "y", Resource: "c:d", Scope: "e"}); !reflect.DeepEqual(got[0].Cases[3], want) {
		t.Errorf("got %+v, want %+v", got[0].Cases[3], want)
	}
}

func TestBadCasesAreNamed(t *testing.T) {
	scenario := func(c string) string { return "version: 1\nscenarios:\n  - name: s\n    cases:\n      - " + c + "\n" }
	var many strings.Builder
	for i := range MaxCases + 1 {
		fmt.Fprintf(&many, "  - a#%d\n", i)
	}
	for text, want := range map[string]string{
		"pairs: [a#b]":                                        "version",
		"version: 2\npairs: [a#b]":                            "version",
		"version: 1":                                          "there are no cases",
		"version: 1\npairs: []":                               `line 2: "pairs" is empty`,
		"version: 1\npairs:\n  - a #b":                        "line 3: write RESOURCE#SCOPE",
		"version: 1\npairs: [a#b, a#b]":                       "stands twice",
		"version: 1\npersonas: []\npairs: [a#b]":              "nobody to ask",
		"version: 1\npairs:\n" + many.String():                "more than 50000 cases",
		"version: 1\nsettings: {MONGODB_DB: x}\npairs: [a#b]": `line 2: a cases file cannot set "MONGODB_DB"`,
		scenario("{ask: a#b}"):                                `line 5: a case needs either`,
		scenario("{as: x, token: t, ask: a#b}"):               `a case needs either`,
		scenario("{as: x}"):                                   `"ask" is required`,
		scenario("{as: x, ask: a#b, expcet: OK}"):             "expcet",
		scenario("{as: x, ask: a#b, expect: allow}"):          `"expect" must be one of OK,`,
		scenario("{as: x, ask: a#b, source: cache}"):          `"source" needs "expect"`,
		scenario("{as: x, ask: a#b, keycloak: off}"):          `"keycloak" must be`,
	} {
		if _, err := ParseCases([]byte(text), []string{"x"}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %q", text, err, want)
		}
	}
}

func TestBuiltInCasesCoverWhatCAIPEsHelpersWereAsked(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "caipe/helper-outcomes.json"))
	var recorded struct{ Cases []struct{ Case string } }
	if err != nil || json.Unmarshal(text, &recorded) != nil || len(recorded.Cases) == 0 {
		t.Fatalf("no recorded cases: %v", err)
	}
	scenarios, err := ParseCases(cases.Contract(), nil)
	if err != nil {
		t.Fatal(err)
	}
	expected := map[string]bool{}
	for _, s := range scenarios {
		for _, c := range s.Cases {
			expected[strings.TrimPrefix(c.ID, s.Name+"/")] = c.Reason != ""
		}
	}
	for _, c := range recorded.Cases {
		if !expected[c.Case] {
			t.Errorf("no built-in case %s with an expected answer", c.Case)
		}
	}
}

func TestExcuse(t *testing.T) {
	h := &Helper{Name: "r", Differences: []Difference{
		{Case: "s/ab", Invariant: Reason, Field: "reason"}, {Case: "s/a", Invariant: Reason, Field: "reason"},
		{Case: "s/a", Invariant: Audit, Field: "userId"}, {Case: "s/b", Invariant: Audit, Field: "userId"},
		{Case: "t/a", Invariant: Audit, Field: "userId"}, {Case: "s/a", Invariant: Audit, Field: "allowed"},
	}}
	report := &Report{Helpers: []*Helper{h}}
	report.Excuse([]Known{
		{Runner: "r", Invariant: Reason, Field: "reason", Cases: []string{"s/a", "s/gone"}, Reason: "one", Line: 3},
		{Runner: "r", Invariant: Audit, Field: "userId", Cases: []string{"s/*"}, Reason: "two"},
		{Runner: "absent", Invariant: Audit, Field: "allowed", Cases: []string{"*"}, Reason: "three"},
	})
	var got []string
	for _, d := range h.Differences {
		got = append(got, d.Known)
	}
	if want := []string{"", "one", "two", "two", "", ""}; !slices.Equal(got, want) {
		t.Errorf("excused by %q, want %q", got, want)
	}
	if want := []Stale{{3, "r", Reason, "reason", "s/gone"}}; !slices.Equal(report.Stale, want) {
		t.Errorf("stale: %+v, want %+v", report.Stale, want)
	}
}

func TestADraftsPatternsCoverOnlyWhatDiffers(t *testing.T) {
	run := strings.Fields("g/a/x g/a/y g/a/z g/b/x g/b/y g/b/z g/c/x g/c/y g/c/z s/1 s/2 t/1")
	for differing, want := range map[string]string{
		strings.Join(run, " "):                "*",
		"g/a/x g/a/y g/a/z g/b/y s/1 s/2 t/1": "g/a/* g/b/y s/* t/1",
		"g/a/x g/a/y g/b/x g/b/y g/c/x s/1":   "g/*/x g/a/y g/b/y s/1",
	} {
		h := &Helper{Name: "r"}
		for id := range strings.FieldsSeq(differing) {
			h.Differences = append(h.Differences, Difference{Case: id, Invariant: Audit, Field: "f", Known: "why"})
		}
		entries, err := parseKnown((&Report{Helpers: []*Helper{{}, h}, caseIDs: run}).Draft())
		if err != nil || strings.Join(entries[0].Cases, " ") != want {
			t.Fatalf("%s: got %+v, %v; want %s", differing, entries, err, want)
		}
		h.Differences = nil
		for _, id := range run {
			h.Differences = append(h.Differences, Difference{Case: id, Invariant: Audit, Field: "f"})
		}
		(&Report{Helpers: []*Helper{h}}).Excuse(entries)
		for _, d := range h.Differences {
			if (d.Known != "") != strings.Contains(differing, d.Case) {
				t.Errorf("%s: %s is excused by %q", want, d.Case, d.Known)
			}
		}
	}
}

func TestEnvironment(t *testing.T) {
	got := environment([]string{"PATH=/bin", "RBAC_TRUST_TOKENS=true", "KEYCLOAK_CLIENT_SECRET=s", "no_proxy=.corp"}, map[string]string{"KEYCLOAK_REALM": "r"})
	if want := []string{"PATH=/bin", "NO_PROXY=127.0.0.1,.corp", "no_proxy=127.0.0.1,.corp", "PYTHONUNBUFFERED=1", "KEYCLOAK_REALM=r"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzCases(f *testing.F) {
	f.Add("version: 1\npairs: [a#b]\n")
	f.Add("version: 1\nscenarios: [{name: s, fallback: {a: {mode: deny_all}}, cases: [{as: x, edit: {a: [b]}, ask: a#b, keycloak: down}]}]\n")
	f.Fuzz(func(t *testing.T, text string) {
		scenarios, err := ParseCases([]byte(text), []string{"x"})
		if err == nil && (len(scenarios) == 0 || slices.ContainsFunc(scenarios, func(s Scenario) bool { return len(s.Cases) == 0 })) {
			t.Errorf("accepted without cases: %+v", scenarios)
		}
	})
}

func FuzzKnown(f *testing.F) {
	f.Add("version: 1\ndifferences: [{runner: r, invariant: audit, field: f, reason: why, cases: [a]}]\n", "grid/a/b#c")
	f.Fuzz(func(t *testing.T, text, id string) {
		entries, err := parseKnown([]byte(text))
		if err == nil && slices.ContainsFunc(entries, func(k Known) bool { return k.Reason == "" || len(k.Cases) == 0 }) {
			t.Errorf("accepted without a reason or a case: %+v", entries)
		}
		id = strings.ToValidUTF8(id, "")
		report := &Report{Helpers: []*Helper{{}, {Name: "r", Differences: []Difference{{Case: id, Invariant: Audit, Field: "f", Known: "why"}}}}}
		if back, err := parseKnown(report.Draft()); err != nil || back[0].Cases[0] != id {
			t.Errorf("the draft for %q reads back as %+v, %v", id, back, err)
		}
	})
}
