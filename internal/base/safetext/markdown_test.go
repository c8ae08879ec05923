package safetext

import "testing"

func TestCode(t *testing.T) {
	for text, want := range map[string]string{
		"@all <b>[x](y)": "`@all <b>[x](y)`",
		"a`b":            "`` a`b ``",
		"``` x `":        "```` ``` x ` ````",
		"a\n# b":         "`a\\n# b`",
		" a ":            "`  a  `",
		"":               "`  `",
	} {
		if got := Code(text); got != want {
			t.Errorf("Code(%q) = %q, want %q", text, got, want)
		}
	}
}
