package standin

import (
	"net/url"
	"slices"
	"testing"
)

// However the fields are read, only the catalog's own pairs come out, and the
// catalog, which belongs to the Realm, stays as it was.
func FuzzResolve(f *testing.F) {
	for _, seed := range []string{"rag#query", "rag#query,admin", "#view", "#", "rag#,", "", "ra\x00g", "bare"} {
		f.Add(seed, "rag#admin")
	}
	scopes := map[string][]string{"rag": {"query", "admin"}, "ui": {"view"}, "bare": nil}
	catalog := Catalog{Scopes: []string{"admin", "query", "view"}}
	for name, own := range scopes {
		catalog.Resources = append(catalog.Resources, Resource{ID: "id-" + name, Name: name, Scopes: slices.Clone(own)})
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		form, _ := asKeycloakReads(url.Values{"permission": {first, second}})
		questions, ok := parseQuestions(form["permission"])
		if !ok {
			return
		}
		asked, _, _ := catalog.resolve(questions, asker{})
		for _, r := range asked {
			own, known := scopes[r.Name]
			if !known || len(intersection(r.Scopes, own)) != len(r.Scopes) || (len(r.Scopes) == 0 && len(own) > 0) {
				t.Errorf("%q and %q resolved to %v", first, second, r)
			}
		}
		for _, r := range catalog.Resources {
			if !slices.Equal(r.Scopes, scopes[r.Name]) {
				t.Fatalf("the catalog changed: %v", r)
			}
		}
	})
}
