package guard_test

import (
	"net/http"
	"testing"

	"github.com/umaauthz/rbac/internal/guard"
	"github.com/umaauthz/rbac/internal/guard/routes"
)

func TestBearer(t *testing.T) {
	for _, c := range []struct {
		values []string
		token  string
		two    bool
	}{
		{nil, "", false},
		{[]string{"Bearer abc"}, "abc", false},
		{[]string{" bEARER   abc "}, "abc", false},
		{[]string{"Bearer"}, "", false},
		{[]string{"abc"}, "", false},
		{[]string{"Digest a=1, b=2"}, "", false},
		{[]string{"Bearer abc", "Bearer abc"}, "", true},
		{[]string{"Bearer abc,Basic def"}, "", true},
		{[]string{"Basic def, Bearer abc"}, "", true},
	} {
		if token, err := guard.Bearer(c.values); token != c.token || (err != nil) != c.two {
			t.Errorf("%q: %q, %v", c.values, token, err)
		}
	}
}

func TestForwardedKeepsSecretsOutOfTheRoute(t *testing.T) {
	for uri, want := range map[string]string{
		"/a?key=secret": "GET /a", "/a#secret": "GET /a", "http://me:secret@host/a": "GET (no path)",
	} {
		if call := guard.Forwarded("GET", uri, nil).Lookup(nil); call.Route != want || call.Refusal == nil {
			t.Errorf("%s: %+v", uri, call)
		}
	}
}

func TestMethodOverrides(t *testing.T) {
	refused := func(uri string, header http.Header) bool {
		return guard.Forwarded("POST", uri, header).Call(routes.Match{}, nil).Refusal != nil
	}
	for query, want := range map[string]bool{
		"_method=PUT": true, "a=1&_METHOD=PUT": true, "a=1;%5fmethod=PUT": true, "+.method=PUT": true, "_method[]=PUT": true,
		"payment_method=card": false, "q=_method": false, "method=a": false,
	} {
		if refused("/a?"+query, nil) != want {
			t.Errorf("%s: want %t", query, want)
		}
	}
	for name, want := range map[string]bool{
		"X-Http-Method-Override": true, "X-Http-Method": true, "X-Method-Override": true, "X_http_method_override": true,
		"X-Forwarded-Method": false,
	} {
		if refused("/a", http.Header{name: {"PUT"}}) != want {
			t.Errorf("%s: want %t", name, want)
		}
	}
}
