package names

import (
	"strings"
	"testing"
)

func TestMatching(t *testing.T) {
	for _, tc := range []struct {
		pattern, resource, scope string
		want                     bool
	}{
		{"tasks:write", "tasks", "write", true},
		{" tasks#write ", "tasks", "write", true},
		{"tasks:write", "tasks", "read", false},
		{"tasks:write", "tasks:1", "write", false},
		{"agent:*", "agent", "run", true},
		{"agent:*", "agents", "run", false},
		{"agent:*", "agent:a1", "run", false},
		{"agent:a1:run", "agent:a1", "run", true},
		{"agent:*#run", "agent:a1", "run", true},
		{"agent:*:*", "agent:a1", "run", true},
		{"agent:*#run", "agent", "run", false},
		{"doc#view:all", "doc", "view:all", true},
		{"*:read", "tasks", "read", true},
		{"*", "tasks", "read", true},
		{"tasks", "tasks", "read", false},
		{"ta*:read", "tasks", "read", false},
		{"tasks:", "tasks", "read", false},
		{"", "tasks", "read", false},
	} {
		if got := AnyMatches([]string{tc.pattern}, tc.resource, tc.scope); got != tc.want {
			t.Errorf("%q on %s#%s: got %v", tc.pattern, tc.resource, tc.scope, got)
		}
	}
}

func FuzzOnlyAStarWidens(f *testing.F) {
	f.Add("a:b", "a", "b")
	f.Fuzz(func(t *testing.T, text, resource, scope string) {
		text = strings.TrimSpace(text)
		if !strings.Contains(text, "*") && AnyMatches([]string{text}, resource, scope) &&
			text != resource+":"+scope && text != resource+"#"+scope {
			t.Errorf("%q covers %q and %q", text, resource, scope)
		}
	})
}
