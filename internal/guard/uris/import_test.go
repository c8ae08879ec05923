package uris_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/umaauthz/rbac/internal/base/yamlfile"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/guard/routes"
	"github.com/umaauthz/rbac/internal/guard/uris"
)

// load imports resources, and fails unless the printed table passes the linter.
func load(t testing.TB, resources []uris.Resource, scopes ...uris.MethodScope) (*uris.Table, *routes.Table) {
	t.Helper()
	imported, err := uris.Import(resources, scopes)
	if err != nil {
		t.Fatal(err)
	}
	text := imported.YAML()
	table, err := routes.Parse(text)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	root, _ := yamlfile.Parse(text)
	if rows, problems := routes.Lint(root, routes.Setup{Names: names.Keycloak}, nil); rows > 0 && problems != nil {
		t.Fatalf("%+v\n%s", problems, text)
	}
	return imported, table
}

// asked returns the pair that a request needs, or "-" if it is refused.
func asked(table *routes.Table, method, path string) string {
	m, err := table.Match(method, path)
	if err != nil {
		return "-"
	}
	return names.Pair{Resource: m.Resource, Scope: m.Scope}.String()
}

func TestURIs(t *testing.T) {
	// In "a=/x", the resource a has the URI /x. In "/x=a", the path /x needs a. A user owns the resource u.
	for _, c := range []struct{ realm, paths, notes string }{
		{"a=/* b=/x/*", "/=a /y/z=a /x=b /x/=b /x/1/2=b /xy=a /X/1=-", ""},
		{"a=/x b=/x/*", "/x=a /x/1=b /x/=-", ""},
		{"a=/x,/x/ b=/*", "/x=a /x/=a /x/1=b", ""},
		{"a=/x/*,/X/*", "/x/1=a /X/1=a", ""},
		{"a=/x/{id} b=/x/new c=/*", "/x/1=a /x/new=b /x/1/2=c /x=c /x/%7B=- /x/*=-", ""},
		{"a=/x/{id:[0-9]+}/{id}/{id}", "/x/a/b/c=a", ""},
		{"a=/x/{id}/* b=/x/*", "/x/1=a /x/1/2=a /x=b", ""},
		{"a=/x/{p}/{q} b=/{p}/y/z", "/x/y/z=b /x/1/2=a", ""},
		{"a=/x/{id} b=/{kind}/y c=/*", "/x/y=- /x/1=a /z/y=b", "overlap overlap"},
		{"a=/x/{id}/* b=/x/{id}/edit", "/x/1/edit=- /x/1/show=a", "overlap overlap"},
		{"a=/x/{id}/* b=/x/{id}/edit/now", "/x/1/edit/now=b", ""},
		{"a=/x/{id}/* b=/x/y/*", "/x/y=b /x/y/1=-", "overlap overlap"},
		{"a=/x,/x/* b=/{id}", "/x=- /x/=- /x/1=a", "overlap overlap overlap"},
		{"a=/x b=/x c=/*", "/x=- /y=c", "overlap overlap"},
		{"a=/x/* b=/X/* c=/*", "/x/1=- /X/1=-", "overlap overlap overlap"},
		{"a=/* b=/x/*.html c=/y.html", "/x/1.html=- /z/1.HTML=- /z/1.html/=- /z/1.css=a /y.html=c", "suffix"},
		{"a=/*,/*.html", "/1.html=a", "suffix"},
		{"a=/* b=/x/café c=/x/tea", "/x/caf%C3%A9=- /x/tea=c /y=a", "overlap pattern"},
		{"a=/* b=/x/v{n}/y,/y/z*", "/x/v1/y=- /y/zz/1=- /x=a", "overlap pattern pattern"},
		{"a=/* b=/x/${CONTEXT}/y", "/x/1/2/y=- /y=a", "overlap pattern"},
		{"a=/x/* b=*", "/x/1=-", "pattern overlap"},
		{"a=/* b=/x/{id}/ c=/y/{id},/y/{id}/", "/x/1=- /y/1=c", "overlap pattern never_matches"},
		{"a=/* b=https://example.com/x", "/x=a", "never_matches"},
		{"a=/x/{id} u=/x/1", "/x/1=- /x/2=a", "user_owned"},
		{"a=/x/* u=/*", "/x/1=a /y=-", "user_owned"},
	} {
		var resources []uris.Resource
		for field := range strings.FieldsSeq(c.realm) {
			name, list, _ := strings.Cut(field, "=")
			resources = append(resources, uris.Resource{Name: name, URIs: strings.Split(list, ","), UserOwned: name == "u"})
		}
		imported, table := load(t, resources)
		for field := range strings.FieldsSeq(c.paths) {
			if path, want, _ := strings.Cut(field, "="); asked(table, "GET", path) != want {
				t.Errorf("%s: %s needs %s, want %s", c.realm, path, asked(table, "GET", path), want)
			}
		}
		var kinds []string
		for _, note := range imported.Inexact {
			kinds = append(kinds, string(note.Kind))
		}
		if got := strings.Join(kinds, " "); got != c.notes {
			t.Errorf("%s: got the notes %v, want %s", c.realm, imported.Inexact, c.notes)
		}
	}
}

func TestMethodsAndScopes(t *testing.T) {
	resources := []uris.Resource{
		{Name: "site", URIs: []string{"/*"}, Scopes: []string{"enter"}},
		{Name: "doc", URIs: []string{"/docs/*"}, Scopes: []string{"view", "edit"}},
		{Name: "help", URIs: []string{"/docs/help"}},
		{Name: "news", URIs: []string{"/docs/news"}, Scopes: []string{"read"}},
		{Name: "pet", URIs: []string{"/pets"}, Scopes: []string{"method:GET", "POST"}},
	}
	imported, plain := load(t, resources)
	if want := []string{"RBAC_NAME_RULES=keycloak", "RBAC_SERVICE_CLIENT_SECRET"}; !slices.Equal(imported.Needs, want) {
		t.Errorf("the table needs %v", imported.Needs)
	}
	_, mapped := load(t, resources, uris.MethodScope{Method: "GET", Scope: "view"}, uris.MethodScope{Method: "PUT", Scope: "edit"})
	for line, want := range map[string]string{
		"DELETE /x":      "site#enter site#enter",
		"GET /docs/1":    "- doc#view",
		"PUT /docs/1":    "- doc#edit",
		"DELETE /docs/1": "- -",
		"PUT /docs/help": "help help",
		"PUT /docs/news": "news#read news#read",
		"GET /pets":      "pet#method:GET pet#method:GET",
		"POST /pets":     "pet#POST pet#POST",
		"DELETE /pets":   "- -",
	} {
		method, path, _ := strings.Cut(line, " ")
		if got := asked(plain, method, path) + " " + asked(mapped, method, path); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const line = "\n  - {path: /x, public: true}\u2028\x1b[2J"
	for name, usable := range map[string]bool{
		"no": true, "1e3": true, "a, public: true": true, `"a" \ 'b'`: true, "*a": true, "caf\u00e9 \U0001F600\u202e": true,
		"doc:{id}": false, "a#b": false, "resource-type:a": false, "twin": false, "id-1": false, line: false,
	} {
		imported, table := load(t, []uris.Resource{
			{Name: name, URIs: []string{"/x", "/z/" + line}, Scopes: []string{"null"}},
			{Name: "twin", ID: "id-1", UserOwned: true},
			{Name: "many", URIs: []string{"/m"}, Scopes: []string{line, "b"}},
			{Name: "site", URIs: []string{"/*"}},
		})
		if got, want := asked(table, "GET", "/x"), map[bool]string{true: name + "#null", false: "-"}[usable]; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if text := string(imported.YAML()); strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("a terminal would act on %q", text)
		}
	}
}

func TestTooManyOverlaps(t *testing.T) {
	var resources []uris.Resource
	for i := range 330 {
		resources = append(resources, uris.Resource{Name: fmt.Sprint("r", i), URIs: []string{fmt.Sprintf("/a%d/{x}", i), fmt.Sprintf("/{x}/b%d", i)}})
	}
	if _, err := uris.Import(resources, nil); err == nil {
		t.Error("the table has more rows than a guard takes")
	}
}

func BenchmarkImport(b *testing.B) {
	resources := []uris.Resource{{Name: "site", URIs: []string{"/*", "/*.html"}}}
	for i := range 9999 {
		form := []string{"/api/t%d", "/api/t%d/*", "/api/t%d/{id}", "/api/t%d/{id}/*"}[i%4]
		resources = append(resources, uris.Resource{Name: fmt.Sprint("r", i), URIs: []string{fmt.Sprintf(form, i/3)}, Scopes: []string{"view"}})
	}
	for b.Loop() {
		table, err := uris.Import(resources, nil)
		if err != nil {
			b.Fatal(err)
		}
		if _, err := routes.Parse(table.YAML()); err != nil {
			b.Fatal(err)
		}
	}
}
