package parity_test

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/parity"
	"github.com/umaauthz/rbac/internal/cli/paritycmd"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

type report struct {
	Passed  bool `json:"ok"`
	Cases   int
	Helpers []struct {
		*parity.Helper
		NotCompared []string
	}
}

func runParity(t *testing.T, settings map[string]string, args ...string) (r report) {
	t.Helper()
	out := clitest.Command{New: paritycmd.New, Env: environ(settings)}.Run(t, append(args, "--json")...)
	if err := json.Unmarshal([]byte(out.Stdout), &r); err != nil || r.Passed != (out.Code == app.OK) {
		t.Fatalf("exit code %d, %v\n%s%s", out.Code, err, out.Stdout, out.Stderr)
	}
	return r
}

// compareLanguages expects the helpers to confirm, to agree, and to be compared on each of the invariants.
func compareLanguages(t *testing.T, invariants []parity.Invariant, settings map[string]string, args ...string) report {
	t.Helper()
	for _, l := range []language{typeScript, python} {
		l.require(t)
		args = append(args, "--runner", l.name+"="+l.runner)
	}
	r := runParity(t, settings, args...)
	if !r.Passed || len(r.Helpers) != 3 {
		t.Errorf("passed: %t, with %d helpers", r.Passed, len(r.Helpers))
	}
	for _, h := range r.Helpers {
		t.Logf("%s: %d cases, %d differences, compared %v", h.Name, r.Cases, len(h.Differences), h.Compared)
		for _, d := range h.Differences {
			t.Errorf("%s: %+v", h.Name, d)
		}
		if h.Failure != nil {
			t.Errorf("%s: %+v", h.Name, *h.Failure)
		}
		if h.Unconfirmed != nil {
			t.Errorf("%s does not confirm: %+v", h.Name, *h.Unconfirmed)
		}
		for _, invariant := range invariants {
			if h.Compared[invariant] == 0 {
				t.Errorf("%s: %s was not compared", h.Name, invariant)
			}
		}
	}
	return r
}

func TestParityOnTheStandIn(t *testing.T) {
	t.Parallel()
	compareLanguages(t, parity.Invariants(), nil)
}

func TestParityOnRealServers(t *testing.T) {
	t.Parallel()
	settings := testenv.Keycloak(t).Personas(t).Env()
	maps.Copy(settings, testenv.Mongo(t).Env())
	r := compareLanguages(t, parity.Invariants(), settings, "--personas", "../testdata/personas.yaml", "--cases", "cases/realm.yaml")
	for _, h := range r.Helpers {
		if len(h.NotCompared) > 0 {
			t.Errorf("%s: not compared: %q", h.Name, h.NotCompared)
		}
	}
}

func TestParityFindsAWrappedHelpersFaults(t *testing.T) {
	cases := writeFile(t, `{"version": 1, "scenarios": [{"name": "s", "cases": [{"as": "member", "ask": "rag#throw"}]}]}`)
	eachLanguage(t, func(t *testing.T, l language) {
		r := runParity(t, nil, "--cases", cases, "--runner", "own="+l.adapter+" "+l.ownHelper)
		own := r.Helpers[1]
		if r.Passed || own.Failure != nil || len(own.Differences) == 0 || own.Differences[0].Got != "HELPER_THREW" ||
			!strings.Contains(own.Differences[0].Detail, "cannot use [token]") {
			t.Errorf("%+v", own)
		}
	})
}
