package recipes

import (
	"bufio"
	"context"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

// Each row has a resource of its own, so the pair that was checked tells which row the guard read.
var rows = []httpauthz.Route{
	{Path: "/{rest...}", Resource: "other"},
	{Path: "/admin", Resource: "admin"},
	{Path: "/admin/keys/{rest...}", Resource: "keys"},
	{Path: "/api/{id}", Resource: "item:{id}"},
	{Path: "/api/{id}/keys", Resource: "item_keys:{id}"},
	{Path: "/api/admin", Resource: "api_admin"},
	{Path: "/api/a:b", Resource: "verb"},
	{Method: "POST", Path: "/api/keys", Resource: "new_key"},
}

type allowAll struct{}

func (allowAll) Decide(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
	return umaauthz.Answer{Allowed: true}, nil
}

// A comparison holds routers that serve the rows, each behind a guard.
type comparison struct {
	routers      map[string]http.Handler
	checked, ran string
	agreed       map[string]int // by router and kind of resource
}

func newComparison(t testing.TB) *comparison {
	c := &comparison{agreed: map[string]int{}}
	mux, chiMux := http.NewServeMux(), chi.NewRouter()
	var list []httpauthz.Route
	for _, row := range rows {
		row.Scope = "view"
		list = append(list, row)
		handler := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			id := r.PathValue("id")
			if chi.RouteContext(r.Context()) != nil && r.URL.RawPath != "" {
				id, _ = url.PathUnescape(id) // chi leaves that to the handler.
			}
			c.ran = strings.Replace(row.Resource, "{id}", id, 1)
		})
		mux.Handle(row.Method+" "+row.Path, handler)
		chiMux.Handle(strings.TrimSpace(row.Method+" "+strings.Replace(row.Path, "{rest...}", "*", 1)), handler)
	}
	routes, err := httpauthz.NewRoutes(list...)
	if err != nil {
		t.Fatal(err)
	}
	guard := httpauthz.New(newAuthorizer(t, umaauthz.Config{Backend: allowAll{}}), httpauthz.Options{
		Prepare: func(_ *http.Request, check *umaauthz.Request) error {
			check.Claims, c.checked = map[string]any{"sub": "eve"}, check.Resource
			return nil
		},
	})
	c.routers = map[string]http.Handler{
		"ServeMux": guard.Protect(routes, mux), "chi": guard.Protect(routes, chiMux), "lax": guard.Protect(routes, lax(mux)),
	}
	return c
}

// lax forgives what routers of other languages do: a second encoding, case, parameters,
// backslashes, dot segments and a final slash.
func lax(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		text := r.URL.Path
		if again, err := url.PathUnescape(text); err == nil {
			text = again
		}
		text, _, _ = strings.Cut(text, "\x00")
		segments := strings.Split(strings.ReplaceAll(text, `\`, "/"), "/")
		for i := range segments {
			segments[i], _, _ = strings.Cut(segments[i], ";")
		}
		r.URL = &url.URL{Path: strings.ToLower(path.Clean(strings.Join(segments, "/")))}
		if r.URL.Path == "/admin/keys" {
			r.URL.Path += "/" // in place of ServeMux's redirect
		}
		next.ServeHTTP(w, r)
	})
}

func (c *comparison) send(t *testing.T, method, target string) {
	for name, router := range c.routers {
		r, err := http.ReadRequest(bufio.NewReaderSize(strings.NewReader(method+" "+target+" HTTP/1.1\r\nHost: h\r\n\r\n"), 64))
		if err != nil {
			return // No server hands it on.
		}
		c.checked, c.ran = "", ""
		if router.ServeHTTP(httptest.NewRecorder(), r); c.ran == "" {
			continue
		}
		if name == "lax" {
			c.checked = strings.ToLower(c.checked)
		}
		if c.ran != c.checked {
			t.Fatalf("%s %q: the guard checked %q, and %s served %q", method, target, c.checked, name, c.ran)
		}
		kind, _, _ := strings.Cut(c.ran, ":")
		c.agreed[name+" "+kind]++
	}
}

func TestGuardAndRouterReadOneRoute(t *testing.T) {
	words := strings.Fields("api api admin keys x a:b")
	tricks := strings.Fields(`. .. / // %2e %2e%2e %2F %2f \ %5c ;x=1 %3B %00 %25 %252e %252F %2561dmin %61dmin ADMIN Keys %E2%84%AAeys
		a%3Ab %3a %23 # ? %3F %20 é %c3%a9 %C3%A9 %ff * , %2C " { %7E`)
	c, random := newComparison(t), rand.New(rand.NewPCG(5, 5))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	for range 20_000 {
		target := pick("", "", "", "http://h")
		for range 1 + random.IntN(4) {
			word, trick := pick(words...), pick(tricks...)
			target += "/" + pick(word, word, word, word, trick, word+trick, trick+word)
		}
		c.send(t, pick("GET", "POST", "HEAD", "POST", "post", "CONNECT"), target+pick("", "", "", "/"))
	}
	if want := len(c.routers) * len(rows); len(c.agreed) != want {
		t.Errorf("only %d of %d routes were ever served: %v", len(c.agreed), want, c.agreed)
	}
}

func FuzzGuardAndRouter(f *testing.F) {
	for _, target := range []string{"/api/x/keys", "/admin/keys/%2e%2e/x", "/api/a%3Ab", "http://h/admin/", "*"} {
		f.Add("POST", target)
	}
	f.Fuzz(newComparison(f).send)
}
