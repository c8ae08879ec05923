package parity_test

import (
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/parity/runner"
)

func TestAdapterWrapsAnUnrulyHelper(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		s := start(t, l.adapter+" "+l.ownHelper, nil)
		threw, err := s.Ask(t.Context(), runner.Question{ID: "t", Token: "s3cret", Resource: "rag", Scope: "throw"})
		if err != nil || threw.Allowed || *threw.Reason != "HELPER_THREW" || !strings.HasSuffix(threw.Detail, "Error: cannot use [token]") {
			t.Errorf("a throw gave %+v, %v", threw, err)
		}
		cases := [][2]string{
			{"truthy", "false HELPER_BAD_RESULT -"},
			{"allow", "true - -"},
			{"deny", "false DENY_NO_CAPABILITY -"},
		}
		for _, c := range cases {
			if got := s.ask("s3cret", "rag", c[0]); got != c[1] {
				t.Errorf("%s: got %q, want %q", c[0], got, c[1])
			}
		}
		s.finish()
		if events := s.Events(); len(events) != len(cases)+1 {
			t.Errorf("audit lines: %q", events)
		}
		stderr := strings.Join(s.Stderr(), "\n")
		if !strings.Contains(stderr, "noise at import") || strings.Contains(stderr, "s3cret") {
			t.Errorf("stderr must hold the noise, and no token:\n%s", stderr)
		}
	})
}

func TestAdapterTakesADottedModule(t *testing.T) {
	t.Parallel()
	python.require(t)
	s := start(t, python.adapter+" own.helper require_rbac_permission", map[string]string{"PYTHONPATH": "py/testdata"})
	if got := s.ask("s3cret", "rag", "allow"); got != "true - -" {
		t.Errorf("got %q", got)
	}
	s.finish()
}

func TestAdapterNamesWhatIsMissing(t *testing.T) {
	eachLanguage(t, func(t *testing.T, l language) {
		for args, want := range map[string]string{l.ownHelper + " absent": "no function absent", "absent." + l.name: "exist"} {
			if out, err := shell(t, l.adapter+" "+args, nil, ""); err == nil || !strings.Contains(out, want) {
				t.Errorf("%s: want a failure that says %q, got %v:\n%s", args, want, err, out)
			}
		}
	})
}
