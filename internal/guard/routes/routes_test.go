package routes_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

const head = "version: 1\nroutes:\n"

const sample = head + `
- {method: GET, path: /healthz, public: true}
- {method: get, path: "/static/{rest...}", public: true}
- {path: /static/keys, resource: keys, scope: read}
- {path: "/static/keys/{rest...}", resource: keys, scope: read}
- {path: "/agents/{id}", resource: "agent:{id}", scopes: {GET: view, DELETE: manage}}
- {path: "/agents/[name]", resource: agent, scope: other}
- {method: GET, path: /agents/tools, resource: tools, scope: view}
- {method: GET, path: "/agents/all:export", resource: tools, scope: export}
- {method: HEAD, path: /agents/tools, resource: tools, scope: peek}
- {path: "/docs/{name...}", resource: "doc:{name}", scope: read}
- {path: "/dir/{$}", resource: dir, scope: list}
- {path: "/me/{rest...}", authenticated: true}
- {path: /me/keys, resource: keys, scope: read}
- {path: /static/me, authenticated: true}
- {path: /, resource: home, scope: view}
- {method: rpc, path: pkg.Service/Method, resource: rag, scope: query}
`

func parse(t testing.TB, text string) *routes.Table {
	t.Helper()
	table, err := routes.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func outcome(table *routes.Table, method, path string) string {
	m, err := table.Match(method, path)
	switch {
	case errors.Is(err, routes.ErrUnlisted):
		return "unlisted"
	case err != nil:
		return "refused"
	case m.Public:
		return "public"
	case m.Authenticated:
		return "token"
	}
	return m.Resource + "#" + m.Scope
}

func TestMatch(t *testing.T) {
	cases := map[string][]string{
		"public":             {"GET /healthz", "HEAD /healthz", "GET /static/", "GET /static/a/.well-known/b.css", "GET /static/100%25", "GET /static/caf%C3%A9", "GET /static/%7Eme"},
		"token":              {"GET /me/", "PUT /me/name", "GET /static/me"},
		"keys#read":          {"GET /me/keys", "GET /static/keys", "GET /static/keys/", "PUT /static/keys/1"},
		"agent:A-1#view":     {"GET /agents/A-1", "HEAD /agents/A-1"},
		"agent:tools#manage": {"DELETE /agents/tools"},
		"agent:a#b#view":     {"GET /agents/a%23b"}, // for the name rules to refuse
		"agent#other":        {"POST /agents/tools", "POST /agents/a:b"},
		"tools#view":         {"GET /agents/tools"},
		"tools#peek":         {"HEAD /agents/tools"},
		"doc:a/b c#read":     {"GET /docs/a/b%20c"},
		"dir#list":           {"GET /dir/"},
		"home#view":          {"GET /"},
		"unlisted":           {"POST /healthz", "GET /healthz/", "GET /Healthz", "GET /static", "GET /dir", "GET /dir/x", "GET /agents/", "GET /agents/a/", "RPC /pkg.Service/Method"},
		"refused": {
			"GET /static/../agents/a", "GET /static/./keys", "GET /static//keys", "GET //static/a", "GET /static/%2e%2E/x", "GET /static/.%2e/x",
			"GET /static/..%20/x", "GET /static/a%2Fb", "GET /static/a%2fb", `GET /static/..\x`, "GET /static/%5C", "GET /static/keys;x=1", "GET /static/keys%3Bx",
			"GET /static/%252e%252e/x", "GET /static/%6Beys", "GET /static/keys%00", "GET /static/a%0A", "GET /static/%C0%AE", "GET /static/%", "GET /static/%u002e",
			"GET /static/KEYS", "GET /static/Keys/1", "GET /static/key%C5%BF", "GET /static/%E2%84%AAeys", "GET /static/keys%20", "GET /static/keys#x",
			"GET /agents/Tools", "GET /agents/all%3Aexport", "GET /agents/a:b", "GET /agents/a%3Ab", "GET /docs/",
			"GET /me/Keys", "GET /me/keys/", "GET /static/Me", "GET /static/me/",
			"get /agents/a", " /agents/a", "OPTIONS *", "GET ", "GET http://host/healthz", "GET /static/" + strings.Repeat("a", routes.MaxPathBytes),
		},
	}
	table := parse(t, sample)
	for want, requests := range cases {
		for _, request := range requests {
			method, path, _ := strings.Cut(request, " ")
			if got := outcome(table, method, path); got != want {
				t.Errorf("%.60s: got %s, want %s", request, got, want)
			}
		}
	}
	if rpc := table.RPC(); len(rpc) != 1 || rpc[0].Path != "pkg.Service/Method" {
		t.Errorf("rpc rows: %v", rpc)
	}
}

func TestAFinalSlashReachesNoWeakerRow(t *testing.T) {
	table := parse(t, head+`
- {path: "/{rest...}", public: true}
- {path: /metrics, resource: a, scope: b}
- {path: "/admin/{rest...}", resource: a, scope: b}`)
	for _, path := range []string{"/metrics/", "/admin", "/ADMIN/x"} {
		if got := outcome(table, "GET", path); got != "refused" {
			t.Errorf("%s: %s", path, got)
		}
	}
}

func TestLoadErrors(t *testing.T) {
	for rows, want := range map[string]string{
		`{path: /a}`:                                                             "give a resource and a scope",
		`{public: true}`:                                                         `"path"`,
		`{path: /a, public: true, scope: b}`:                                     "takes no resource",
		`{path: /a, authenticated: false}`:                                       "give a resource and a scope",
		`{path: /a, authenticated: true, public: true}`:                          "both public and authenticated",
		`{path: /a, authenticated: true, resource: r, scope: s}`:                 "takes no resource",
		`{path: /a, authenticated: true, scopes: {GET: s}}`:                      "takes no resource",
		`{path: /a, authenticated: true, fail_open: true}`:                       "takes no resource",
		`{path: /a, authenticated: true}|{path: /A/, public: true}`:              "same requests",
		`{path: "/a/{x}", public: true}|{path: "/{y}/b", authenticated: true}`:   "both match /a/b",
		`{path: /a, public: yes}`:                                                "line 3",
		`{path: /a, pubic: true}`:                                                "pubic",
		`{path: /a, method: "", public: true}`:                                   "is empty",
		`{path: /a, method: , public: true}`:                                     "line 3",
		`{path: /a, method: "GET,PUT", public: true}`:                            "one HTTP method",
		`{path: a, public: true}`:                                                "must start",
		`{path: /a/*, public: true}`:                                             "not a valid placeholder",
		`{path: "/a/:id", public: true}`:                                         "not a valid placeholder",
		`{path: "/a/{id}.json", public: true}`:                                   "not a valid placeholder",
		`{path: /a//b, public: true}`:                                            "empty or dot",
		`{path: "/a?b", public: true}`:                                           "may hold only",
		`{path: "/{a...}/b", public: true}`:                                      "must end",
		`{path: "/{a}/{a}", public: true}`:                                       "two placeholders",
		`{path: /a, resource: "r:{id}", scope: b}`:                               "does not have",
		`{path: "/{id}", resource: "r:[id]", scope: b}`:                          "ill-formed",
		`{path: "/{id}", resource: r, scope: "{id}"}`:                            "cannot have placeholders",
		`{path: /a, resource: r, scope: "a,b"}`:                                  "comma",
		`{path: /a, resource: r, scope: {GET: b}}`:                               `"scopes"`,
		`{path: /a, method: GET, resource: r, scopes: {GET: b}}`:                 `replaces "method" and "scope"`,
		`{path: /a, resource: r, scopes: {GET: b, get: c}}`:                      "same requests",
		`{path: "/{a}", public: true}|{path: "/{b}", resource: r, scope: s}`:     `line 3 ("/{a}") and line 4`,
		`{path: /a, public: true}|{path: /A/, resource: r, scope: s}`:            "same requests",
		`{path: "/a/{x}", public: true}|{path: "/{y}/b", resource: r, scope: s}`: "both match /a/b",
	} {
		_, err := routes.Parse([]byte(head + "- " + strings.ReplaceAll(rows, "|", "\n- ")))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", rows, err, want)
		}
	}
}

func TestRowsThatTieAndAgreeLoad(t *testing.T) {
	table := parse(t, head+`
- {path: "/a/{x}", resource: "r:{x}", scope: s}
- {path: "/a/{y}/", resource: "r:{y}", scope: s}
- {path: "/{z}/b", public: true}
- {path: /a/b, resource: settled, scope: s}`)
	for path, want := range map[string]string{"/a/1": "r:1#s", "/a/1/": "r:1#s", "/a/b": "settled#s", "/c/b": "public"} {
		if got := outcome(table, "GET", path); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

// For two paths, a tie is exactly what ServeMux calls a conflict.
func TestTiesAreServeMuxConflicts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	path := func() (path string) {
		for i := range 1 + random.IntN(3) {
			path += []string{"/a", "/b", fmt.Sprintf("/{p%d}", i)}[random.IntN(3)]
		}
		return path + []string{"", "/{rest...}"}[random.IntN(2)]
	}
	conflict := func(paths ...string) (found bool) {
		defer func() { found = recover() != nil }()
		mux := http.NewServeMux()
		for _, path := range paths {
			mux.Handle(path, mux)
		}
		return false
	}
	for range 3000 {
		a, b := path(), path()
		_, err := routes.New([]routes.Row{{Path: a, Public: true}, {Path: b, Resource: "r", Scope: "s"}})
		if want := conflict(a, b); (err != nil) != want {
			t.Fatalf("%s and %s: conflict %t, but %v", a, b, want, err)
		}
	}
}

func TestCAIPEMatrix(t *testing.T) {
	file := testenv.Shared(t, "caipe/rbac-matrix.yaml")
	table, err := routes.Load(file)
	if err != nil {
		t.Fatal(err)
	}
	m, err := matrix.Load(file)
	if err != nil || len(m.Rows) != 88 {
		t.Fatal(err)
	}
	for _, row := range m.Rows {
		path, _ := matrix.Params{"id": "x1", "name": "x2"}.Path(&row)
		if got, want := outcome(table, row.Method, path), row.Resource+"#"+row.Scope; got != want {
			t.Errorf("%s: got %s, want %s", row.ID, got, want)
		}
	}
	if table.Check(routes.Setup{Names: names.Keycloak}) != nil || table.Check(routes.Setup{Names: names.Contract}) == nil {
		t.Error("its names should need the keycloak rules")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample, "GET", "/agents/a")
	f.Add(head+`- {path: "/{a}/{b...}", resource: "{a}{b}", scope: s}`, "HEAD", "/x/y/")
	f.Fuzz(func(t *testing.T, text, method, path string) {
		table, _ := routes.Parse([]byte(text))
		m, err := table.Match(method, path)
		guarded := m.Resource != "" && m.Scope != ""
		if (err == nil) != (guarded || m.Public || m.Authenticated) || guarded && (m.Public || m.Authenticated) || m.Public && m.Authenticated {
			t.Errorf("%+v, %v", m, err)
		}
	})
}

// Every row of one half could cross every row of the other, and none does.
func BenchmarkNew(b *testing.B) {
	for _, n := range []int{1000, 10_000, 100_000} {
		var rows []routes.Row
		for i := range n / 2 {
			rows = append(rows,
				routes.Row{Path: fmt.Sprintf("/a%d/{x}/left", i), Resource: fmt.Sprint("a", i), Scope: "s"},
				routes.Row{Path: fmt.Sprintf("/{x}/b%d/right", i), Resource: fmt.Sprint("b", i), Scope: "s"})
		}
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				if _, err := routes.New(rows); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestAMatrixWithAnUnknownFieldGuardsNothing(t *testing.T) {
	_, err := routes.Parse([]byte(`{version: 1, routes: [{id: a, method: GET, path: /, resource: a, scope: b, tenant: c, expectations: {ann: {status: 200}}}]}`))
	if err == nil || !strings.Contains(err.Error(), `unknown field "tenant"`) {
		t.Errorf("got %v", err)
	}
}
