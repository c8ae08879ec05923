package routes_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

func TestAttributesAreThePathsText(t *testing.T) {
	table := parse(t, head+`
- {path: "/r/{region}/{rest...}", resource: order, scope: view, attributes: {region: "{region}", file: "{rest}", n: 5}}
- {path: "/f/{id}", resource: order, scope: view, attributes: {parent: "folder:{id}"}}
- {path: /f/all, resource: order, scope: view, attributes: {parent: root}}`)
	for path, want := range map[string]string{
		"/r/007/a/b":             `map[file:"a/b" n:"5" region:"007"]`,
		"/r/true/urn:a:100%25":   `map[file:"urn:a:100%" n:"5" region:"true"]`,
		"/r/%7Brest%7D/%22,%22x": `map[file:"\",\"x" n:"5" region:"{rest}"]`,
		"/f/7":                   `map[parent:"folder:7"]`,
		"/r/north/":              "refused",
		"/f/7:8":                 "refused",
		"/f/ALL":                 "refused", // A lenient router would serve /f/all, whose attribute differs.
	} {
		m, err := table.Match("GET", path)
		got := "refused"
		if err == nil {
			quoted := map[string]string{}
			for name, value := range m.Attributes {
				quoted[name] = fmt.Sprintf("%q", value.(string))
			}
			got = fmt.Sprint(quoted)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

func TestNoScopeAndDenials(t *testing.T) {
	table := parse(t, head+`
- {path: "/{rest...}", resource: site, scope: view, deny_matching: '\.(key|pem)/?$| '}
- {path: /lobby, resource: lobby, no_scope: true}
- {path: "/rooms/{id}", resource: "room:{id}", scope: enter, no_scope: false}
- {path: "/old/{rest...}", deny: true}
- {path: /old/faq, public: true}
- {method: DELETE, path: "/rooms/{rest...}", deny: true}`)
	for line, want := range map[string]string{
		"GET /lobby":             "lobby#" + names.NoScope,
		"GET /rooms/1%23%23none": "room:1##none#enter", // for the name rules to refuse
		"GET /a.txt":             "site#view",
		"GET /a.pem/":            "refused",
		"GET /a%20b":             "refused",
		"GET /old/1":             "refused",
		"GET /OLD/1":             "refused",
		"GET /old/faq":           "public",
		"DELETE /rooms/1":        "refused",
	} {
		method, path, _ := strings.Cut(line, " ")
		if got := outcome(table, method, path); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
	const expectations = ", id: a, method: GET, expectations: {bob: {status: 200}}}"
	if got := outcome(parse(t, head+"- {path: /a, resource: a, no_scope: true"+expectations), "GET", "/a"); got != "a#"+names.NoScope {
		t.Errorf("a matrix's row gives %s", got)
	}
}

func TestBadFields(t *testing.T) {
	const (
		pair     = `path: "/{x}", resource: a, scope: b, `
		ofMatrix = "id: a, method: GET, expectations: {bob: {status: 200}}, path: /a, resource: a"
	)
	for rows, want := range map[string]string{
		`path: /a, resource: a`:                                "no_scope: true",
		`path: /a, resource: a, no_scope: false`:               "no_scope: true",
		`path: /a, resource: a, scope: "", no_scope: true`:     "is empty",
		`path: /a, resource: a, scopes: {GET: ""}`:             "is empty",
		`path: /a, resource: a, scope: "#none"`:                "holds a #",
		`path: /a, resource: a, scopes: {GET: "#none"}`:        "holds a #",
		`path: /a, resource: a, scopes: {}, no_scope: true`:    "remove either",
		`path: /a, no_scope: true`:                             "give a resource",
		`path: /a, no_scope: true, public: true`:               "takes no resource",
		pair + `no_scope: true`:                                "remove either",
		ofMatrix:                                               `"scope" is missing`,
		ofMatrix + `, scope: "#none"`:                          "holds a #",
		ofMatrix + `, scope: b, no_scope: true`:                "remove either",
		pair + `attributes: {k: "{y}"}`:                        "the path does not have",
		pair + `attributes: {k: {x}}`:                          "in quotes",
		pair + `attributes: {k: "{x"}`:                         "ill-formed",
		pair + `attributes: {k: ""}`:                           "is empty",
		pair + `attributes: {"{x}": v}`:                        "placeholders",
		`path: /a, public: true, attributes: {k: v}`:           "no attributes",
		`path: /a, authenticated: true, attributes: {k: v}`:    "but tenant_id",
		pair + `attributes: {k: "{x}"}|` + pair:                "guard them differently",
		pair + `deny: true`:                                    "only a path",
		`path: /a, public: true, deny: true`:                   "only a path",
		pair + `deny_matching: "("`:                            "not a regular expression",
		pair + `deny_matching: a|` + pair + `deny_matching: b`: "guard them differently",
	} {
		_, err := routes.Parse([]byte(head + "- {" + strings.ReplaceAll(rows, "|", "}\n- {") + "}"))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", rows, err, want)
		}
	}
}
