package bench

import (
	"context"
	"crypto/sha256"
	"runtime"
	"sync"
	"testing"
	"unsafe"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// hashing goes round the tokens from the given one on, and hashes each where it lies, as a check does.
func hashing(tokens []string, next int) func(int) {
	return func(n int) {
		at := next
		for range n {
			sum := sha256.Sum256(unsafe.Slice(unsafe.StringData(tokens[at]), len(tokens[at])))
			runtime.KeepAlive(sum[0])
			if at++; at == len(tokens) {
				at = 0
			}
		}
		next = at
	}
}

// hitting goes round the tokens likewise, and checks each.
func hitting(b *testing.B, a *umaauthz.Authorizer, tokens []string, next int) func(int) {
	return func(n int) {
		at, ctx := next, context.Background()
		for range n {
			if d := a.Require(ctx, tokens[at], resource, scope); d.Source != umaauthz.SourceCache {
				b.Errorf("a miss: %v", d)
				return
			}
			if at++; at == len(tokens) {
				at = 0
			}
		}
		next = at
	}
}

// reportHits starts the sides half a round apart, so that neither loads tokens into the CPU's cache for the other.
func reportHits(b *testing.B, a *umaauthz.Authorizer, tokens []string) {
	hit := hitting(b, a, tokens, len(tokens)/2)
	ratio.Report(b, turn, hashing(tokens, 0), hit)
	b.ReportMetric(testing.AllocsPerRun(turn, func() { hit(1) }), "allocs/check")
	b.ReportMetric(float64(len(tokens[0])), "token-bytes")
}

type discard struct{}

func (discard) Write(context.Context, []audit.Event) error { return nil }

func BenchmarkCached(b *testing.B) {
	token := sampleToken(b)
	a := openOnYes(b, umaauthz.Config{})
	tokens := fill(b, a, token)
	b.Run("OneToken", func(b *testing.B) { reportHits(b, a, tokens[:1]) })
	b.Run("Cycling", func(b *testing.B) { reportHits(b, a, tokens) })
	b.Run("AuditOn", func(b *testing.B) {
		a := openOnYes(b, umaauthz.Config{AuditSinks: []audit.Sink{discard{}}})
		reportHits(b, a, fill(b, a, token)[:1])
		b.ReportMetric(float64(a.Status().Audit.Dropped), "dropped")
	})
	b.Run("AllCores", func(b *testing.B) { reportScaling(b, a, tokens) })
	b.Run("AllCoresOneToken", func(b *testing.B) { reportScaling(b, a, tokens[:1]) })
}

// reportScaling reports how much checks gain from all cores, over how much hashes do.
func reportScaling(b *testing.B, a *umaauthz.Authorizer, tokens []string) {
	cores := runtime.GOMAXPROCS(0)
	if cores < 2 {
		b.Skip("there is one core")
	}
	var hashers, checkers []func(int)
	for core := range cores {
		start := core * len(tokens) / cores
		hashers = append(hashers, hashing(tokens, start))
		checkers = append(checkers, hitting(b, a, tokens, start))
	}
	// A turn is a whole round of the cache, and long beside the waking of a core.
	gain := func(workers []func(int)) float64 {
		return float64(cores) * ratio.Time(workers[0], cacheSize) / ratio.Time(together(workers), cacheSize)
	}
	var floors, works, shares []float64
	for b.Loop() {
		floor, work := gain(hashers), gain(checkers)
		floors, works, shares = append(floors, floor), append(works, work), append(shares, work/floor)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(cores), "cores")
	b.ReportMetric(ratio.Median(floors), "floor-gain")
	b.ReportMetric(ratio.Median(works), "gain")
	b.ReportMetric(ratio.Median(shares), "of-floor")
}

func together(workers []func(int)) func(int) {
	return func(n int) {
		var all sync.WaitGroup
		for _, work := range workers {
			all.Go(func() { work(n) })
		}
		all.Wait()
	}
}
