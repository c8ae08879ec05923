package yamlfile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func dump(n *Node) string {
	var parts []string
	for _, item := range n.items {
		parts = append(parts, dump(item))
	}
	for _, field := range n.fields {
		parts = append(parts, field.Name+"="+dump(field.Value))
	}
	return map[Kind]string{Null: "nil", Scalar: n.text, List: "[" + strings.Join(parts, " ") + "]", Map: "{" + strings.Join(parts, " ") + "}"}[n.Kind]
}

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"[on, no, 1e3, 007, 1.10, 2024-01-01, ~, 'null', !!str 5]":       "[on no 1e3 007 1.10 2024-01-01 nil null 5]",
		"{on: 1, null: 2, 010: 3, '<<': 4}":                              "{on=1 null=2 010=3 <<=4}",
		"---\na: 1\n---\n# end\n":                                        "{a=1}",
		"- &a {x: 1, y: 1}\n- &b {y: 2, z: 2}\n- {<<: [*a, *b], x: 3}":   "[{x=1 y=1} {y=2 z=2} {x=3 y=1 z=2}]",
		"{\n\t\"a\": \"x\\/\\ud83d\\ude00\",\n\t\"b\": \"\\\\ud83d\"\n}": `{a=x/😀 b=\ud83d}`,
	} {
		if root, err := Parse([]byte(text)); err != nil || dump(root) != want {
			t.Errorf("%q: got %v, %v; want %s", text, root, err, want)
		}
	}
}

func bomb(format string) string {
	text := "a0: &a0 {x: y}\n"
	for i := 1; i < 12; i++ {
		text += fmt.Sprintf("a%d: &a%[1]d "+format+"\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	return text
}

func TestRefusals(t *testing.T) {
	deep := strings.Repeat("[", 40) + "%s" + strings.Repeat("]", 40)
	for _, c := range [][2]string{
		{"# nothing\n", "line 1: the file is empty"},
		{"a: 1\nb: 2\n'a': 3", `line 3: the key "a" stands twice, first at line 1`},
		{"a: 1\n---\nb: 2", "line 2: a second document"},
		{"a:\n  - x\n  - y\n b: 2", "line 4: not valid YAML"},
		{"a: 1\nb: \"x\nc: 3\n", "starts at line 2"},
		{"a:\n\tb: 1", "line 2: not valid YAML: the line is indented with a tab"},
		{"a: 1\nb: \x01", "line 2: not valid YAML: control characters"},
		{"a: 1\nb: *hunter2", "line 2: not valid YAML: this alias has no anchor"},
		{"a: 1\nb: !hunter2", "line 2: tags are not supported"},
		{"```yaml\na: 1", "line 1: not valid YAML: the line is a Markdown fence"},
		{"a:\u00a01\nb: 2", "line 1 has a no-break space"},
		{"a: &a [*a]", "line 1: this alias is inside its own anchor"},
		{"a: {<<: 1}", `line 1: "<<" takes a map`},
		{"a: {{hunter2}}", "line 1: a key must be text"},
		{bomb("[%[2]s]"), "line 8: aliases expand"},
		{bomb("{<<: [%[2]s]}"), "line 8: aliases expand"},
		{"a: &a " + strings.Repeat("x", 1<<16) + "\nb: [" + strings.Repeat("*a,", 2000) + "]", "line 2: aliases expand"},
		{strings.Repeat("[", 100_000), "line 1: nested deeper than the limit of 64"},
		{strings.Repeat("- ", 70) + "x", "line 1: nested deeper"},
		{fmt.Sprintf("a: &a "+deep+"\nb: "+deep, "x", "*a"), "line 2: nested deeper"},
	} {
		_, err := Parse([]byte(c[0]))
		if err == nil || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.60q: got %v, want %q", c[0], err, c[1])
		}
	}
}

func TestAccessors(t *testing.T) {
	root, err := Parse([]byte("version: 2\nn: 010\nq: '1'\nb: yes\nt: True\nl: []\ne:\nm: {password:hunter2}\n"))
	if err != nil {
		t.Fatal(err)
	}
	second := func(_ any, err error) error { return err }
	for want, err := range map[string]error{
		"line 1: version 2 is not known":                         root.NeedVersion(1),
		`line 2: "n" must be a whole number`:                     second(root.Get("n").Int()),
		`line 3: "q" must be a whole number, but is quoted text`: second(root.Get("q").Int()),
		`line 4: "b" must be true or false`:                      second(root.Get("b").Bool()),
		`line 6: "l" must be text, but is a list`:                second(root.Get("l").Text()),
		`line 7: "e" must be a list, but is empty`:               second(root.Get("e").Items()),
		`line 1: "x" is missing`:                                 second(root.Need("x")),
		`line 8: unknown field "password:..."; the fields`:       root.Get("m").Only("password"),
	} {
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if yes, err := root.Get("t").Bool(); !yes || err != nil {
		t.Errorf("True: got %v, %v", yes, err)
	}
}

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.yaml")
	if err := os.WriteFile(path, []byte("\xff\xfea\x00:\x00\r\x00\n\x00 \x00b\x00"), 0o600); err != nil {
		t.Fatal(err)
	}
	if root, err := Read(path, 100); err != nil || dump(root) != "{a=b}" || root.Get("a").Line != 2 {
		t.Errorf("UTF-16: got %v, %v", root, err)
	}
	if _, err := Read(path, 4); err == nil || !strings.Contains(err.Error(), "f.yaml: is larger") {
		t.Errorf("over the limit: got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"a: &a {b: [1, 'x']}\nc: {<<: *a}\n", `{"a": "\ud83d\ude00"}`, "? [a]\n: |\n  x\n---\n"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		root, err := Parse(text)
		var at *Error
		if err == nil && root == nil || err != nil && (!errors.As(err, &at) || at.Line < 1) {
			t.Fatalf("got %v, %v; want a value or an error with its line", root, err)
		}
	})
}
