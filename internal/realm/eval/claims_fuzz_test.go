package eval

import (
	"slices"
	"strings"
	"testing"
)

func FuzzAnEscapedClaimNameIsCutBackIntoItsParts(f *testing.F) {
	f.Add("org", "id")
	f.Add("example.com/roles", `a\.b\`)
	f.Fuzz(func(t *testing.T, first, second string) {
		splitClaim(first) // Unescaped, it must at least not panic.
		escape := strings.NewReplacer(`\`, `\\`, ".", `\.`).Replace
		if got := splitClaim(escape(first) + "." + escape(second)); first != "" && second != "" && !slices.Equal(got, []string{first, second}) {
			t.Errorf("%q and %q became %q", first, second, got)
		}
	})
}
