//go:build unix

package paritycmd_test

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
)

const gridCases = "version: 1\npersonas: [admin, member, outsider]\npairs: [rag#query, nope#view, skill#view]\n"

// commandOf is the shell command of a faulty runner.
func commandOf(fault string) string { return strings.SplitN(withFault(fault), "=", 3)[2] }

func TestWithoutMongoDBNoHelperIsLeftToItsDefault(t *testing.T) {
	t.Parallel()
	seen := filepath.Join(t.TempDir(), "seen")
	// The runner is the library, which stores its events and fails if it cannot flush them.
	command("MONGODB_DB=real").Run(t, "--cases", file(t, fewCases),
		"--runner=r=echo $MONGODB_URI $MONGODB_DB $MONGODB_DATABASE >'"+seen+"'; "+commandOf("none")).Want(t, app.OK)
	if got := contents(t, seen); !regexp.MustCompile(`^mongodb://127\.0\.0\.1:\d+([/ ]rbacctl_parity_\w+){3}\n$`).MatchString(got) {
		t.Errorf("the runner got %q", got)
	}
}

func TestAConstantDifferenceIsReportedOnce(t *testing.T) {
	t.Parallel()
	cases, draft := file(t, gridCases), filepath.Join(t.TempDir(), "known.yaml")
	command().Run(t, "--cases", cases, withFault("own_service"), "--write-known", draft).
		Want(t, app.Failed, "1 field always DIFFERENT", "in every event", "FAIL: every audit event of own_service differs in service").WantNo(t, " of 9")
	known := file(t, strings.Replace(contents(t, draft), `reason: ""`, "reason: It has a name of its own.", 1))
	command().Run(t, "--cases", cases, withFault("own_service"), "--known", known).Want(t, app.OK, "except 1 known difference")
	command().Run(t, "--cases", cases, "--runner=own_service="+commandOf("none"), "--known", known).Want(t, app.Failed, "is stale")
}

func TestStderrIsShownWithADifference(t *testing.T) {
	t.Parallel()
	command().Run(t, "--cases", file(t, strings.Replace(fewCases, "abc", "may-be-a-secret", 1)),
		"--runner=a=echo because may-be-a-secret >&2; "+commandOf("wrong_reason"), "--runner=b=echo chatter >&2; "+commandOf("none")).
		Want(t, app.Failed, "stderr: because [redacted]", "it says: cannot use [redacted]").WantNo(t, "chatter")
}

func TestRunnersAreHeldAgainstEachOther(t *testing.T) {
	t.Parallel()
	command().Run(t, "--cases", file(t, gridCases), "--runner=a="+commandOf("wrong_allow"), "--runner=b="+commandOf("wrong_allow"), withFault("terse")).
		Want(t, app.Failed, "the reference", "a and b answer alike", "a and terse answer differently in 3 of 9 cases",
			"allowed: a allow OK; terse deny\n    in grid/admin/nope#view")
}

func TestOneFaultIsReportedOnce(t *testing.T) {
	t.Parallel()
	got := findings(t, command().Run(t, "--json", "--cases", file(t, "version: 1\npersonas: [admin]\npairs: [rag#query]\n"),
		`--runner=r=read q; echo '{"id":"1","allowed":false}'`))
	if !slices.Equal(got["r"], []string{"outcome allowed"}) {
		t.Errorf("found %q", got)
	}
}

func TestAgreeingWithoutKeycloakProvesNothing(t *testing.T) {
	t.Parallel()
	command().Run(t, "--cases", file(t, "version: 1\npersonas: [admin]\npairs: [Rag#query]\n"),
		`--runner=r=read q; echo '{"id":"1","allowed":false}'`).Want(t, app.Failed, "nothing was compared")
}

func TestAHangingKeycloak(t *testing.T) {
	t.Parallel()
	cases := file(t, `version: 1
scenarios:
  - name: s
    settings: {RBAC_TIMEOUT_SECONDS: "1", RBAC_TRUST_TOKENS: "true"}
    fallback: {admin_ui: {mode: realm_role, role: admin}}
    cases:
      - {as: admin, ask: "admin_ui#view", keycloak: hang, expect: OK_ROLE_FALLBACK}
`)
	got := findings(t, command().Run(t, "--json", "--cases", cases, withFault("none"), withFault("no_fallback")))
	if len(got["go"])+len(got["none"]) > 0 || !slices.Equal(got["no_fallback"], []string{"fallback allowed"}) {
		t.Errorf("found %q", got)
	}
}

func TestRunnersThatReadEverythingFirst(t *testing.T) {
	t.Parallel()
	cases := file(t, fewCases+`      - {as: outsider, ask: "rag#query"}
      - {as: outsider, ask: "rag#query"}
  - name: outage
    fallback: {admin_ui: {mode: realm_role, role: admin}}
    cases:
      - {as: admin, ask: "admin_ui#view", keycloak: down, expect: OK_ROLE_FALLBACK}
      - {as: admin, ask: "admin_ui#view", expect: OK}
      - {as: admin, ask: "admin_ui#view", keycloak: down, expect: OK, source: cache}
`)
	want := map[string][]string{
		"none": nil, "caches_denials": {"cache requests"}, "fifth_field": {"request form"},
		"no_cache": {"cache requests", "cache source", "fallback reason"},
	}
	args := []string{"--json", "--cases", cases, "--runner-timeout=3s"}
	for fault := range want {
		args = append(args, "--runner="+fault+`=all=$(cat); echo "$all" | `+commandOf(fault))
	}
	got := findings(t, command().Run(t, args...).Want(t, app.Failed, `"atOnce":true`))
	for fault, kinds := range want {
		if !slices.Equal(got[fault], kinds) {
			t.Errorf("%s: found %q, want %q", fault, got[fault], kinds)
		}
	}
}
