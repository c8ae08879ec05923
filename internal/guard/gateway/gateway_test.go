package gateway

import (
	"encoding/json"
	"net/url"
	"testing"
)

func FuzzParsePair(f *testing.F) {
	for _, seed := range []string{`{"resource":"rag","scope":"query"}`, `{"scope":"\u0061","resource":""}`, `{"scope":1}`, "["} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		pair, ok := parsePair(body)
		var fields map[string]string
		if !ok || json.Unmarshal(body, &fields) != nil { // A BOM is for us alone to read.
			return
		}
		if len(fields) != 2 || fields["resource"] != pair.Resource || fields["scope"] != pair.Scope {
			t.Errorf("%q was read as %q", body, pair)
		}
	})
}

// Wherever net/url can read the header too, both must find the same path and query.
func FuzzTargetOfAURL(f *testing.F) {
	for _, seed := range []string{"https://a.example/x?y=/z", "http://a?/public/x", "http://u:p@a:1//x", "http://a#/x", `http://a\x/y`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		got := target(originalURL, value)
		whole, err := url.ParseRequestURI(value)
		if got == "" || err != nil {
			return
		}
		if part, err := url.ParseRequestURI(got); err != nil || part.Path != whole.Path || part.RawQuery != whole.RawQuery {
			t.Errorf("%q gave %q, and net/url finds the path %q and the query %q", value, got, whole.Path, whole.RawQuery)
		}
	})
}
