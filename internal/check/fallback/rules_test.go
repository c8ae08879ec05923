package fallback

import (
	"maps"
	"strings"
	"testing"
)

const good = `{"$schema": "x", "$comment": "y", "version": 1, "pdp_unavailable_fallback": {
  "$comment": "z",
  "admin_ui": {"mode": "realm_role", "role": "admin"},
  "agent:a/b": {"mode": "deny_all"}}}`

func TestParse(t *testing.T) {
	rules, err := Parse([]byte(good))
	if want := (Rules{"admin_ui": {Role: "admin"}, "agent:a/b": {}}); err != nil || !maps.Equal(rules, want) {
		t.Errorf("got %v, %v", rules, err)
	}
	if rules, err := Parse([]byte(" \n")); err != nil || len(rules) != 0 {
		t.Errorf("an empty file: got %v, %v", rules, err)
	}
}

func TestAMistakeGivesNoRulesAndItsPlace(t *testing.T) {
	for _, tc := range []struct{ old, new, want string }{
		{`"admin"},`, `"admin"}`, "line 4, column 3"},
		{`"deny_all"`, `"allow_all"`, "line 4, at /pdp_unavailable_fallback/agent:a~1b/mode"},
		{`, "role": "admin"`, ``, "line 3"},
		{`"role": "admin"`, `"role": ""`, "line 3"},
		{`"role": "admin"`, `"role": "admin "`, "white space"},
		{`"agent:a/b"`, `"admin_ui"`, `line 4: the key "admin_ui" stands twice`},
		{`"version": 1`, `"version": 2`, "/version"},
		{`"y"`, strings.Repeat("[", 100) + strings.Repeat("]", 100), "nested deeper"},
		{`}}}`, `}}}{}`, "line 4"},
	} {
		rules, err := Parse([]byte(strings.Replace(good, tc.old, tc.new, 1)))
		if rules != nil || err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("with %.30s: got %v, %v; want %q", tc.new, rules, err, tc.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(good))
	f.Fuzz(func(t *testing.T, text []byte) {
		if rules, err := Parse(text); err != nil && rules != nil {
			t.Errorf("a broken file gave rules: %v", rules)
		}
	})
}
