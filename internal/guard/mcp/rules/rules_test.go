package rules

import (
	"fmt"
	"math/rand/v2"
	"path"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/matrix"
)

const head = "version: 1\nurl: https://tools.example.com/mcp\n"

// file has a row for each pattern, whose resource is its place.
func file(kind Kind, patterns ...string) []byte {
	text := head + kind.String() + "s:\n"
	for i, p := range patterns {
		text += fmt.Sprintf("  - {%s: %q, resource: r%d, scope: s}\n", kind.Key(), p, i)
	}
	return []byte(text)
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"url: https://a/mcp":                                                "version",
		"version: 1":                                                        `"url"`,
		"version: 1\nurl: tools.example.com/mcp":                            "line 2: \"url\" must be",
		"version: 1\nurl: https://a/mcp#x":                                  "line 2",
		head + "tool: []":                                                   "line 3",
		head + "path: mcp":                                                  `must start with "/"`,
		head + "origins: ['*']":                                             "an origin is",
		head + "origins: [https://a/page]":                                  "an origin is",
		head + "oauth_scopes: [a b]":                                        "one word",
		head + "tools: [{name: a, resource: r}]":                            `"scope"`,
		head + "tools: [{uri: a, resource: r, scope: s}]":                   "uri",
		head + "tools: [{name: '', resource: r, scope: s}]":                 "can never match",
		head + "tools: [{name: a, resource: 'r:{id}', scope: s}]":           "{id} has no value",
		head + "tools: [{name: a, resource: '{match}', scope: s}]":          "{match} has no value",
		head + "tools: [{name: a, resource: r, scope: '{name}'}]":           "placeholders",
		head + "tools: [{name: a, resource: r, scope: 'a,b'}]":              "line 3",
		head + "tools: [{name: a, resource: r, scope: s, list_if: 'r#s'}]":  "list_if",
		head + "resources: [{uri: a, resource: '{arguments.a}', scope: s}]": "has no value",
		string(file(Tool, "a", "b", "a")):                                   "line 6: line 4 already lists",
		string(file(Tool, "a*b*")):                                          `one "*"`,
		string(file(Tool, "jira_*", "*_delete")):                            `tie, since neither is more specific; add a row for "jira_*_delete"`,
		string(file(Resource, "file:///a/../*")):                            `".." segment`,
		string(file(Resource, "https://a/b?id=*")):                          "query",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v, want %s", text, err, want)
		}
	}
}

func TestAnotherSpellingDoesNotEscapeANarrowerRow(t *testing.T) {
	r, err := Parse(file(Resource, "file:///p/*", "file:///p/secret/*", "file:///p/key", "file:///p/*.pem", "file:///p/secret/*.pem", "file:///docs/*.txt"))
	if err != nil {
		t.Fatal(err)
	}
	for want, uris := range map[string][]string{
		"r0": {"file:///p/a", "file:///p/a..b/.hidden", "file:///p/100%", "file:///p/a%20b?x=1", "file:///p/keys", "file:///p/{path}"},
		"r1": {"file:///p/secret/a"}, "r2": {"file:///p/key"}, "r3": {"file:///p/a.pem"}, "r4": {"file:///p/secret/a.pem"}, "r5": {"file:///docs/a.txt"},
		"": {
			"file:///q", "file:///p/../q", "file:///p/./secret/a", "file:///p/%2e%2e/q", "file:///p/.%2E/q", "file:///p/%252e%252e/q", "file:///p/..%2fq", `file:///p/..\q`,
			"file:///p/..;/q", "file:///p/.. /q", "file:///p/.\t./q", "file:///p/．．/q", "file:///p/%c0%ae%c0%ae/q", "file:///p/a/..", "file:///p/%25252525252e",
			"file:///p/%73ecret/a", "file:///p/SECRET/a", "file:///p//secret/a", "file:///p/secret%2fa", `file:///p/secret\a`, "file:///p/a.pem%00.txt",
			"file:///p/key/", "file:///p/key?", "file:///p/key#a", "file:///p/key ", "file:///p/key.", "file:///p/a.PEM", "file:///p/a.pem?x", "file:///p/a.pem/",
			"file:///p/secret", "file:///p/secret?x", "file:///p/secret./a", "file:///p/secret;x/a", "file:///p/key;x", "file:///p/" + strings.Repeat("\ufdfa", 2000),
			"file:///docs/secret#.txt", "file:///p/" + strings.Repeat("a", maxNameBytes),
		},
	} {
		for _, uri := range uris {
			if pair, err := r.ToUse(Resource, uri, nil); pair.Resource != want || (err != nil) != (want == "") {
				t.Errorf("%.80q: got %q, %v", uri, pair.Resource, err)
			}
		}
	}
}

func TestPlaceholders(t *testing.T) {
	r, err := Parse([]byte(head + `tools:
  - {name: "jira_*", resource: "{match}:{name}", scope: s}
  - {name: open, resource: "repo:{arguments.owner}-{arguments.repo-name}", scope: s, list_if: "repo#list"}
origins: ["chrome-extension://abc"]
resources: [{uri: "doc://*", resource: "doc:{match}", scope: s}]`))
	if err != nil {
		t.Fatal(err)
	}
	for _, tc := range [][3]string{{"jira_get", "", "get:jira_get"}, {"jira_", "", ""}, {"open", "a", "repo:a-b"}, {"open", "", ""}, {"open", "x:y", ""}} {
		pair, _ := r.ToUse(Tool, tc[0], func(name string) string { return map[string]string{"owner": tc[1], "repo-name": "b"}[name] })
		if pair.Resource != tc[2] {
			t.Errorf("%v: got %q", tc, pair.Resource)
		}
	}
	if pair, err := r.ToUse(Resource, "doc://1?key=secret", nil); err == nil {
		t.Error(pair)
	}
	if pair, err := r.ToSee(Tool, "open"); pair.String() != "repo#list" || err != nil {
		t.Error(pair, err)
	}
}

// The row that wins must match nothing that another matching row does not, in whatever order they stand.
func TestTheMostSpecificRowWins(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(most int) (w string) {
		for range random.IntN(most + 1) {
			w += string("ab"[random.IntN(2)])
		}
		return w
	}
	matches := func(pattern, name string) bool { ok, _ := path.Match(pattern, name); return ok }
	var decided int
	for range 3000 {
		patterns := []string{word(2) + "*" + word(2), word(2) + "*" + word(1), word(1) + "*", "a" + word(3)}
		random.Shuffle(len(patterns), func(i, j int) { patterns[i], patterns[j] = patterns[j], patterns[i] })
		r, err := Parse(file(Tool, patterns...))
		if err != nil {
			continue
		}
		for range 10 {
			name, want := "a"+word(5), ""
			for i, p := range patterns {
				narrowest := matches(p, name)
				for _, other := range patterns {
					narrowest = narrowest && (!matches(other, name) || matches(other, strings.Replace(p, "*", "?", 1)))
				}
				if narrowest {
					want, decided = fmt.Sprint("r", i), decided+1
				}
			}
			if pair, err := r.ToUse(Tool, name, nil); pair.Resource != want {
				t.Fatalf("%q in %q: got %q, %v, want %q", name, patterns, pair.Resource, err, want)
			}
		}
	}
	if decided < 3000 {
		t.Errorf("only %d names matched", decided)
	}
}

func TestLintReportsEveryProblem(t *testing.T) {
	root, err := yamlfile.Parse([]byte(head + `tools:
  - {name: a, resource: "tool:{name}", scope: use}
  - {name: b, resource: "tool:{name}", scope: use}
  - {name: c.d, resource: "tool:{name}", scope: use}
  - {name: e}
  - {name: "*", resource: "tool:{name}", scope: use}`))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	_, problems := Lint(root, names.Contract, matrix.Pairs{"tool:a": {"use"}, "tool:c.d": {"use"}})
	for _, p := range problems {
		got = append(got, fmt.Sprint(p.Line, " ", p.Kind))
	}
	if fmt.Sprint(got) != "[5 missing_pair 6 schema 7 schema]" {
		t.Error(problems)
	}
}

func FuzzRules(f *testing.F) {
	f.Add(file(Resource, "file:///p/*", "file:///p/secret/*"), "file:///p/%2e%2e/secret")
	f.Add([]byte(head+`tools: [{name: "a*b", resource: "r:{match}{arguments.a}", scope: s}]`), "ab")
	f.Fuzz(func(t *testing.T, text []byte, name string) {
		r, err := Parse(text)
		if err != nil {
			return
		}
		_, _ = r.ToUse(Tool, name, func(string) string { return name })
		before, _, _ := strings.Cut(name, "?")
		if _, err := r.ToSee(Resource, name); err == nil && strings.Contains(before+"/", "/../") {
			t.Errorf("%q passed", name)
		}
	})
}
