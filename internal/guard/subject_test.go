package guard

import (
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
