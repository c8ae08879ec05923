package bench

import (
	"runtime"
	"strconv"
	"testing"

	"github.com/umaauthz/rbac/umaauthz"
)

// BenchmarkMemory reports the live heap that a full cache adds, for each entry.
func BenchmarkMemory(b *testing.B) {
	token := sampleToken(b)
	b.Run("Filled", func(b *testing.B) { reportMemory(b, token, 0) })
	b.Run("After10Million", func(b *testing.B) { reportMemory(b, token, 10_000_000) })
}

func reportMemory(b *testing.B, token string, earlier int) {
	var each float64
	for b.Loop() {
		before := liveHeap()
		a := openOnYes(b, umaauthz.Config{})
		// What wears a cache is its keys, which are hashes. So the tokens that only pass through are short, to save minutes.
		for n := range earlier {
			expect(b, a, strconv.Itoa(n), umaauthz.SourceLocal)
		}
		fill(b, a, token)
		each = (liveHeap() - before) / cacheSize
		runtime.KeepAlive(a)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(each, "B/entry")
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // The first only moves what pools hold.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
