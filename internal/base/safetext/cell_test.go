package safetext_test

import (
	"testing"

	"github.com/umaauthz/rbac/internal/base/safetext"
)

func TestCell(t *testing.T) {
	for text, want := range map[string]string{
		"":                  "",
		"alice@example.com": "alice@example.com",
		"a-b;c":             "a-b;c",
		"=1+1":              "'=1+1",
		"+1":                "'+1",
		"-1":                "'-1",
		"@SUM(A1)":          "'@SUM(A1)",
		"＝1":                "'＝1",
		"  =1":              "'  =1",
		`"=1`:               `'"=1`,
		"a;=1":              "a;'=1",
		"\t=1":              `\t=1`,
		"a\r\n=1":           `a\r\n=1`,
	} {
		if got := safetext.Cell(text); got != want {
			t.Errorf("Cell(%q) = %q, want %q", text, got, want)
		}
	}
}
