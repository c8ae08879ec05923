package routes_test

import (
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A value from a path never changes the kind of resource, and no placeholder is left.
func FuzzTemplate(f *testing.F) {
	for _, seed := range []string{"agent:{id}", "{a}{b}", "agent:[id]", "a{", "a\x00b", "rag"} {
		f.Add(seed, "a1")
		f.Add(seed, "a:b")
	}
	f.Fuzz(func(t *testing.T, resource, value string) {
		template, err := routes.ParseTemplate(resource)
		if err != nil {
			return
		}
		plain, err := template.Fill(func(string) string { return "x" })
		if err != nil || strings.ContainsAny(plain, "{}[]\x00") {
			t.Fatalf("%q became %q, %v", resource, plain, err)
		}
		if filled, err := template.Fill(func(string) string { return value }); err == nil && strings.Count(filled, ":") != strings.Count(plain, ":") {
			t.Errorf("%q with %q became %q", resource, value, filled)
		}
	})
}
