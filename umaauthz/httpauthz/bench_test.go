package httpauthz_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/httpauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// cached returns a cached check, and the same behind 1,000 routes, with a placeholder to fill and
// a request id to make.
func cached(t testing.TB) (bare, guarded func()) {
	keycloak := umaauthztest.NewServer(t)
	keycloak.Grant("eve", "agent:mine#view")
	token := keycloak.Token(umaauthztest.User{Name: "eve"})
	authz, err := umaauthz.New(keycloak.Config())
	must(t, err)
	t.Cleanup(func() { must(t, authz.Close(context.Background())) })
	list := make([]httpauthz.Route, 1000)
	for i := range list {
		list[i] = httpauthz.Route{Method: "GET", Path: fmt.Sprintf("/api/v1/things%d/{id}", i), Resource: "agent:{id}", Scope: "view"}
	}
	routes, err := httpauthz.NewRoutes(list...)
	must(t, err)
	h := httpauthz.New(authz, httpauthz.Options{}).Protect(routes, service)
	r, w := httptest.NewRequest("GET", "/api/v1/things777/mine?page=2", nil), httptest.NewRecorder()
	r.Header = http.Header{"Authorization": {"Bearer " + token}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}, "User-Agent": {"test"}}
	if h.ServeHTTP(w, r); w.Code != served {
		t.Fatal(w.Code)
	}
	return func() { authz.Require(r.Context(), token, "agent:mine", "view") }, func() { h.ServeHTTP(w, r) }
}

func addedAllocations(bare, guarded func()) float64 {
	return testing.AllocsPerRun(100, guarded) - testing.AllocsPerRun(100, bare)
}

func TestAllocations(t *testing.T) {
	if added := addedAllocations(cached(t)); added > 5 {
		t.Errorf("the middleware adds %v allocations", added)
	}
}

func BenchmarkProtect(b *testing.B) {
	const turn = 200
	timed := func(work func()) float64 {
		start := time.Now()
		for range turn {
			work()
		}
		return float64(time.Since(start)) / turn
	}
	bare, guarded := cached(b)
	var added, ratios []float64
	for b.Loop() {
		floor, work := timed(bare), timed(guarded)
		added, ratios = append(added, work-floor), append(ratios, work/floor)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ratio.Median(added), "added-ns")
	b.ReportMetric(ratio.Median(ratios), "x-floor")
	b.ReportMetric(addedAllocations(bare, guarded), "added-allocs")
}
