//go:build unix

package paritycmd_test

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/parity"
)

const sharedCases = `version: 1
scenarios:
  - name: s
    cases:
      - {name: shared, as: member, ask: "shared_album:1#view"}
      - {name: not_shared, as: member, ask: "shared_album:1#delete"}
      - {name: again, as: member, ask: "shared_album:1#delete"}
      - {name: down, as: member, ask: "shared_album:1#delete", keycloak: down}
`

func TestAHelperThatDoesNotConfirmPassesWithAWarning(t *testing.T) {
	t.Parallel()
	junit := filepath.Join(t.TempDir(), "junit.xml")
	command().Run(t, withFault("no_confirmation"), "--junit", junit).Want(t, app.OK,
		"warning: does not confirm its allows", "no confirmation in decisions/instance", "wrong allow in objects/scope_not_shared",
		"PASS: nothing differs except that no_confirmation does not confirm its allows").WantNo(t, "DIFFER")
	xml := contents(t, junit)
	if !strings.Contains(xml, `<skipped message="does not confirm`) || !strings.Contains(xml, "objects/owned_scope_not_granted: wrong allow") || strings.Contains(xml, "<failure") {
		t.Errorf("the JUnit report:\n%s", xml)
	}
}

// The helper caches its wrong allow, so the cases after it differ from Go's too.
func TestAWrongAllowInTheUsersOwnCasesIsReportedApart(t *testing.T) {
	t.Parallel()
	out := command().Run(t, "--json", "--cases", file(t, sharedCases), withFault("no_confirmation"), withFault("none")).Want(t, app.OK)
	var report parity.Report
	if err := json.Unmarshal([]byte(out.Stdout), &report); err != nil {
		t.Fatal(err)
	}
	u := report.Helpers[1].Unconfirmed
	if u == nil || !slices.Equal(u.Cases, []string{"s/shared", "s/not_shared", "s/again"}) || !slices.Equal(u.WrongAllows, u.Cases[1:]) {
		t.Errorf("unconfirmed: %+v", u)
	}
	if compared := report.Helpers[1].Compared[parity.Audit]; compared != 4 || report.Helpers[2].Unconfirmed != nil {
		t.Errorf("%d events were compared, and the helper that confirms got %+v", compared, report.Helpers[2].Unconfirmed)
	}
}

func TestConfirmationsCanDiffer(t *testing.T) {
	t.Parallel()
	got := findings(t, command().Run(t, "--json", "--cases", file(t, fewCases), withFault("confirms_bare_names")).Want(t, app.Failed))
	if !slices.Equal(got["confirms_bare_names"], []string{"request confirmations"}) {
		t.Errorf("found %q", got)
	}
	exact := strings.Replace(sharedCases, "scenarios:", "settings: {RBAC_EXACT_SCOPES: \"true\"}\nscenarios:", 1)
	command().Run(t, "--cases", file(t, exact), withFault("no_confirmation"), withFault("none")).
		Want(t, app.Failed, "response_mode: want permissions; got decision").WantNo(t, "none differs")
}

// A file that lists a helper's differences by scenario knows nothing of the scenarios about objects.
func TestKnownDifferencesNeedNotCoverTheObjectCases(t *testing.T) {
	t.Parallel()
	runner := `--runner=r=` + commandOf("no_confirmation") + ` | sed -u 's/"cacheKey":"/&x/'`
	known := file(t, `version: 1
differences:
  - runner: r
    invariant: cache
    field: cacheKey
    reason: It has a prefix.
    cases: ["decisions/*", "names/*", "cache*", "keycloak_up/*", "bad_*", "outage*", "bootstrap/*"]
`)
	command().Run(t, runner, "--known", known).Want(t, app.OK, "known differences, and that r does not confirm")
}
