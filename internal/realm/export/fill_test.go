package export

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

// Whatever a value holds, it ends up as that text, and the rest of the file stays as it was.
func FuzzValueKeepsStructure(f *testing.F) {
	for _, value := range []string{`staff`, `a", "admin`, `"}, {"id": "admin`, `\`, "a\nb: c", `${V}`, `$(V)`, `realmRoles`, `[1]`, ``} {
		f.Add(value)
	}
	const file = `{"${V}": 1, "realmRoles": ["${V}"], "bare": ${V}, "clientRoles": {"${V}": []}, "config": {"roles": "[{\"id\": \"${V}\"}]"}}`
	f.Fuzz(func(t *testing.T, value string) {
		if !utf8.ValidString(value) || value == "true" || value == "false" {
			t.Skip()
		}
		text, err := Vars{"V": value}.fill([]byte(file))
		var got any
		if err != nil || json.Unmarshal(text, &got) != nil {
			t.Fatalf("%s, %v", text, err)
		}
		type object = map[string]any
		want := object{
			"${V}": 1.0, "realmRoles": []any{value}, "bare": value, "clientRoles": object{value: []any{}},
			"config": object{"roles": `[{"id": ` + string(appendString(nil, value)) + `}]`},
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %s", text)
		}
	})
}

func FuzzEscapedTextSurvives(f *testing.F) {
	for _, text := range []string{"${V}", "${A:b}", "$${V}", "$$$(env:V)", "$(file:x)", "a$", "${A:$(V)}"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Skip()
		}
		file := append(appendString([]byte(`{"version": 1, "client": `), escapePlaceholders(text)), '}')
		got, err := Parse(file, "", Vars{"V": "filled"})
		if err != nil || got.Clients[0].ClientID != text {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}
