package envfile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestValues(t *testing.T) {
	for text, want := range map[string]string{
		"A=b":                         "b",
		"  export\tA = b c  \n":       "b c",
		"# note\n\nA=b # note":        "b",
		"A=b#c":                       "b#c",
		"A=#b":                        "#b",
		"A= # note":                   "",
		"A=pa$$word${HOME}$(id)":      "pa$$word${HOME}$(id)",
		"A=mongodb://h/?a=b&c=d":      "mongodb://h/?a=b&c=d",
		`A=it's`:                      "it's",
		`A=" b # c " # note`:          " b # c ",
		`A="C:\new\"\\\$"`:            `C:\new"\$`,
		`A='b\"c\'`:                   `b\"c\`,
		"A=\"b\nc\"":                  "b\nc",
		"A=b\nA='b'":                  "b",
		"\ufeffA\u00a0=\u00a0b\u200b": "b",
	} {
		got, err := parse(text)
		if err != nil || len(got) != 1 || got[0].Name != "A" || got[0].Value != want {
			t.Errorf("parse(%q) = %+v, %v; want A=%q", text, got, err, want)
		}
	}
}

func TestErrorsNameTheLineAndNeverTheValue(t *testing.T) {
	for text, want := range map[string]string{
		"A=1\nhunter2":               "line 2: expected NAME=value",
		"A: hunter2":                 "line 1: expected NAME=value",
		"=hunter2":                   "line 1: expected NAME=value",
		"set A=hunter2":              "line 1: expected NAME=value",
		"A=\"hunter2":                "line 1: the quote is never closed",
		"A=\"hunter2\nB=\"hunter2\"": "line 1: text follows the closing quote",
		"A=“hunter2”":                "line 1: the value starts with a typographic quote",
		"K='\n\n'\nA=hunter2\nA=":    "line 5: A has another value on line 4",
	} {
		_, err := parse(text)
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("parse(%q): %v; want %q", text, err, want)
		}
	}
}

func TestReadFilesAsWindowsSavesThem(t *testing.T) {
	want := []Entry{{Name: "A", Value: "1", Line: 1}, {Name: "B", Value: "2", Line: 2}}
	for _, raw := range []string{
		"\ufeffA=1\r\nB=2\r\n",
		"\xff\xfeA\x00=\x001\x00\r\x00\n\x00B\x00=\x002\x00",
	} {
		path := filepath.Join(t.TempDir(), ".env")
		if err := os.WriteFile(path, []byte(raw), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Read(path); err != nil || !slices.Equal(got, want) {
			t.Errorf("Read(%q) = %+v, %v", raw, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("export A=\"b\\\"\nc\" # note\nB='$c'\n")
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parse(text)
		got, err := parse(`A="` + escape.Replace(text) + `"`)
		if err != nil || len(got) != 1 || got[0].Value != text {
			t.Errorf("%q came back as %+v, %v", text, got, err)
		}
	})
}
