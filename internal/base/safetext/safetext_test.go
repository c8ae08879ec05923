package safetext

import (
	"strings"
	"testing"
)

func TestText(t *testing.T) {
	for _, tc := range [][2]string{
		{Line("données 知識"), "données 知識"},
		{Line("a\nb\x1b[2J\u202e\xff"), `a\nb\x1b[2J\u202e` + "\ufffd"},
		{Cut("abc", 3), "abc"},
		{Cut("a知識", 5), "a知"},
		{Redact("sent hunter2hunter2 twice: hunter2hunter2", "hunter2hunter2"), "sent [redacted] twice: [redacted]"},
		{Redact("got eyJhbGciOiJub25lIn0.e30.c2ln!"), "got [redacted]!"},
		{Redact("a bad name", "a"), "a bad name"},
	} {
		if tc[0] != tc[1] {
			t.Errorf("got %q, want %q", tc[0], tc[1])
		}
	}
}

func TestJSON(t *testing.T) {
	const doc, want = "[\"é知\x7f\u009b\u202e\U000e0041\",\n1]\n", `["é知\u007f\u009b\u202e\udb40\udc41",` + "\n1]\n"
	if got := JSON([]byte(doc)); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPlainJudgesEveryByteInEveryPlace(t *testing.T) {
	for _, filler := range " a~" {
		for at := range 19 {
			for b := range 256 {
				text := []byte(strings.Repeat(string(filler), 19))
				text[at] = byte(b)
				if got, want := plain(string(text)), b >= ' ' && b <= '~'; got != want {
					t.Fatalf("plain(%q) is %v", text, got)
				}
			}
		}
	}
}
