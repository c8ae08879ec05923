package gateway

import (
	"encoding/json"
	"net/url"
	"testing"

	"golang.org/x/net/http/httpguts"
)

func FuzzHeaderSafe(f *testing.F) {
	for _, seed := range []string{"", "f:1:bob", " é,%41\r\n\xff\x7f"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, subject string) {
		safe := headerSafe(subject)
		if back, err := url.PathUnescape(safe); err != nil || back != subject || !httpguts.ValidHeaderFieldValue(safe) {
			t.Errorf("%q became %q", subject, safe)
		}
	})
}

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
