package httpx_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/httpx"
)

// Paths are appended to an address, so must land in the path, on the same host.
func FuzzParseURL(f *testing.F) {
	for _, seed := range []string{"https://sso.example.com/auth", "http://u:p@h", "http://h?", "http://h/#", "http://h/#a", "ftp://h", "http://[::1]:80"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		address, err := httpx.ParseURL(raw)
		if err != nil {
			return
		}
		longer, err := url.Parse(raw + "/realms/x")
		if err != nil || longer.Host != address.Host || longer.User != nil || !strings.HasSuffix(longer.Path, "/realms/x") {
			t.Errorf("%q leads to %#v, %v", raw, longer, err)
		}
	})
}
