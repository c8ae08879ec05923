//go:build unix

package paritycmd_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/cli/parity"
	"github.com/umaauthz/rbac/internal/cli/paritycmd"
)

func command(env ...string) clitest.Command {
	return clitest.Command{New: paritycmd.New, Env: append(env, "PATH="+os.Getenv("PATH"))}
}

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func contents(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

const fewCases = `version: 1
scenarios:
  - name: few
    cases:
      - {name: allow, as: member, ask: "rag#query", expect: OK}
      - {name: again, as: member, ask: "rag#query", expect: OK, source: cache}
      - {name: junk, token: abc, ask: "rag#query"}
`

// findings returns each helper's differences as sorted "invariant field".
func findings(t *testing.T, r clitest.Result) map[string][]string {
	t.Helper()
	var report parity.Report
	if err := json.Unmarshal([]byte(r.Stdout), &report); err != nil {
		t.Fatalf("%v\n%s", err, r.Stderr)
	}
	found := map[string][]string{}
	for _, h := range report.Helpers {
		if h.Failure != nil {
			t.Errorf("%s failed: %+v", h.Name, h.Failure)
		}
		var kinds []string
		for _, d := range h.Differences {
			kinds = append(kinds, string(d.Invariant)+" "+d.Field)
		}
		slices.Sort(kinds)
		found[h.Name] = slices.Compact(kinds)
	}
	return found
}

func TestEachInvariantCanFail(t *testing.T) {
	t.Parallel()
	want := map[string][]string{
		"none":                 nil,
		"wrong_allow":          {"outcome allowed"},
		"wrong_reason":         {"reason reason"},
		"no_cache":             {"cache requests", "cache source", "fallback allowed"}, // A hit answers in an outage too.
		"caches_denials":       {"cache requests"},
		"token_in_key":         {"cache cacheKey"},
		"fifth_field":          {"request form"},
		"sends_cookie":         {"request cookie"},
		"event_field":          {"audit userEmail"},
		"event_schema":         {"audit schema"},
		"event_missing":        {"audit events"},
		"no_fallback":          {"audit userEmail", "audit userId", "fallback allowed"}, // Without rules it has no keys to name callers by.
		"unverified_bootstrap": {"fallback allowed"},
	}
	report := filepath.Join(t.TempDir(), "junit.xml")
	args := []string{"--json", "--junit", report}
	for fault := range want {
		args = append(args, withFault(fault))
	}
	got := findings(t, command().Run(t, args...).Want(t, app.Failed, `"ok":false`).WantNo(t, "eyJ", "very-secret-value"))
	for fault, kinds := range want {
		if !slices.Equal(got[fault], kinds) {
			t.Errorf("%s: found %q, want %q", fault, got[fault], kinds)
		}
	}
	if len(got[parity.Go]) > 0 {
		t.Errorf("Go departs from the contract: %q", got[parity.Go])
	}
	if xml := contents(t, report); !strings.Contains(xml, "decisions/unknown_resource: allowed: want deny DENY_NO_CAPABILITY; got allow OK") || strings.Contains(xml, "eyJ") {
		t.Errorf("the JUnit report lacks the wrong allow, or holds a token:\n%.2000s", xml)
	}
}

func TestTheTableNamesInvariantAndCase(t *testing.T) {
	t.Parallel()
	command().Run(t, "--cases", file(t, fewCases), withFault("wrong_reason")).Want(t, app.Failed,
		"1 of 3 DIFFER", "reason, reason: want DENY_INVALID_TOKEN; got PDP error: 400", "in few/junk", "FAIL: wrong_reason differs in 1 of 3 cases")
}

func TestAbsentFieldsAreNotCompared(t *testing.T) {
	t.Parallel()
	command().Run(t, "--cases", file(t, fewCases), withFault("terse")).
		Want(t, app.OK, "not compared: reason, source, cacheKey, printed audit events", "PASS")
}

func TestGoIsHeldToTheCases(t *testing.T) {
	t.Parallel()
	wrong := strings.Replace(fewCases, "as: member", "as: outsider", 1)
	command().Run(t, "--cases", file(t, wrong)).Want(t, app.Failed, "outcome, allowed: want allow OK; got deny DENY_NO_CAPABILITY", "go differs in 2 of 3")
}

func TestNothingComparedFails(t *testing.T) {
	t.Parallel()
	command().Run(t, "--cases", file(t, "version: 1\npersonas: [admin]\npairs: [rag#query]\n")).Want(t, app.Failed, "nothing was compared")
}

func TestHelpersThatAllFailDoNotAgree(t *testing.T) {
	t.Parallel()
	cases := file(t, "version: 1\nsettings: {KEYCLOAK_REALM: typo}\npersonas: [admin]\npairs: [rag#query]\n")
	command().Run(t, "--cases", cases, withFault("none")).Want(t, app.NoAnswer, "nothing can be compared", "KEYCLOAK_REALM")
}

func TestTheUsersSettingsStayOut(t *testing.T) {
	t.Parallel()
	trail := filepath.Join(t.TempDir(), "trail.jsonl")
	command("RBAC_CACHE_TTL_SECONDS=0", "AUDIT_FILE="+trail, "KEYCLOAK_URL=not a URL", "BOOTSTRAP_ADMIN_EMAILS=member@example.com").
		Run(t, "--stand-in", "--cases", file(t, fewCases), withFault("none")).Want(t, app.OK, "PASS: nothing differs")
	if _, err := os.Stat(trail); err == nil {
		t.Error("the user's audit file was written")
	}
}

func TestABrokenRunnerNeverPasses(t *testing.T) {
	t.Parallel()
	const first = `read q; echo '{"id":"1","allowed":true}'; `
	self := commandOf("none")
	for name, tc := range map[string]struct{ flag, timeout, want string }{
		"crash":        {withFault("crashes"), "30s", `stderr: \x1b[2Jboom with [redacted]`},
		"hang":         {withFault("hangs"), "1s", "the runner hung"},
		"skip":         {`--runner=r=` + first + "cat >/dev/null", "2s", `at few/again: the runner skipped id "2"`},
		"buffer":       {`--runner=r=cat >/dev/null; echo '{"id":"1","allowed":true}'`, "1s", `in scenario few: the runner skipped id "warm_up_1"`},
		"out of order": {`--runner=r=all=$(cat); echo "$all" | sort | ` + self, "2s", "cannot be told apart"},
		"late flush":   {`--runner=r=` + first + `cat >/dev/null; echo '{"id":"2","allowed":true}'`, "2s", "flush stdout"},
		"missing":      {"--runner=r=no-such-program", "30s", "exit status 127"},
		"quits":        {"--runner=r=true", "30s", `exited before it answered id "1"`},
		"echo":         {"--runner=r=cat", "30s", `noise on stdout (it has no "allowed" that is true or false): {"id":"1","token":"[redacted]"`},
		"noise":        {"--runner=r=echo starting; " + self, "30s", "noise on stdout"},
		"late noise":   {"--runner=r=" + self + "; echo bye", "30s", "in scenario few: the runner printed noise"},
		"late crash":   {"--runner=r=" + self + "; exit 3", "30s", "crashed (exit status 3) at the end of its input"},
		"repeated id":  {"--runner=r=" + first + first + "cat", "30s", `repeated id "1"`},
		"unknown id":   {`--runner=r=echo '{"id":"x","allowed":true}'; cat`, "30s", "unknown id: x"},
		"huge line":    {"--runner=r=cat /dev/zero", "30s", "a line of more than 1 MiB on stdout"},
		"flood":        {`--runner=r=yes "$(printf %09999d 1)" >&2`, "30s", "more than 64 MiB on stderr"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := command().Run(t, "--cases", file(t, fewCases), "--runner-timeout", tc.timeout, tc.flag).
				Want(t, app.Failed, tc.want, "FAILED").WantNo(t, "eyJ", "\x1b", "PASS")
			if len(r.Stdout) > 16<<10 {
				t.Errorf("the report has %d bytes", len(r.Stdout))
			}
		})
	}
}

func TestKnownDifferences(t *testing.T) {
	t.Parallel()
	cases, draft := file(t, fewCases), filepath.Join(t.TempDir(), "known.yaml")
	faulty := withFault("wrong_reason")
	command().Run(t, "--cases", cases, faulty, "--write-known", draft).Want(t, app.Failed, "Give each entry its reason")
	command().Run(t, "--cases", cases, faulty, "--write-known", draft).Want(t, app.Usage, "exists")
	command().Run(t, "--cases", cases, faulty, "--known", draft).Want(t, app.Usage, `line 9: "reason" is required`)

	known := file(t, strings.Replace(contents(t, draft), `reason: ""`, "reason: It passes the status on.", 1))
	command().Run(t, "--cases", cases, faulty, "--known", known).Want(t, app.OK, "2 same, 1 known", "except 1 known difference")

	mended := strings.Replace(withFault("none"), "none", "wrong_reason", 1)
	command().Run(t, "--cases", cases, mended, "--known", known).Want(t, app.Failed, "line 6 is stale", "few/junk")

	otherFault := strings.Replace(withFault("fifth_field"), "fifth_field", "wrong_reason", 1)
	command().Run(t, "--cases", cases, otherFault, "--known", known).Want(t, app.Failed, "request, form")
}

func TestBadUsage(t *testing.T) {
	t.Parallel()
	for want, args := range map[string][]string{
		"write --runner NAME=COMMAND": {"--runner", "python3 runner.py --x=1"},
		"reserved for the library":    {"--runner", "go=x"},
		"two runners are named a":     {"--runner", "a=x", "--runner", "a=y"},
		"must be above 0":             {"--runner-timeout", "0s"},
		"--cases is empty":            {"--cases", ""},
		"not both":                    {"--cases", "a", "--matrix", "b"},
		"need your own Keycloak":      {"--matrix", "b"},
		`no persona "zed"`:            {"--cases", file(t, "version: 1\npersonas: [zed]\npairs: [a#b]\n")},
	} {
		command().Run(t, args...).Want(t, app.Usage, want)
	}
	command("KEYCLOAK_URL=http://127.0.0.1").Run(t).Want(t, app.Usage, "add --stand-in")
}
