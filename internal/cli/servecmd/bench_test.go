package servecmd

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/ratio"
)

// BenchmarkServeCached sends the same request over loopback to a bare handler and to a cached
// forward-auth check, with metrics on. At 0.8 of the bare rate, x-floor is 1.25.
func BenchmarkServeCached(b *testing.B) {
	f := newFixture(b)
	s := f.start(b)
	bare := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer bare.Close()
	requests := func(url string) func(int) {
		req, err := http.NewRequestWithContext(b.Context(), http.MethodGet, url+"/auth/nginx", nil)
		must(b, err)
		req.Header.Set("Authorization", strings.TrimPrefix(f.bob, "Authorization: "))
		req.Header.Set("X-Original-Method", "GET")
		req.Header.Set("X-Original-URI", "/api/documents")
		return func(n int) {
			for range n {
				resp, err := bare.Client().Do(req)
				if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
					b.Fatal(resp, err)
				}
			}
		}
	}
	ratio.Report(b, 20, requests(bare.URL), requests("http://"+s.main))
}
