// Package ratio compares the time of some work with that of its floor, which is the baseline that a
// benchmark measures against.
package ratio

import (
	"slices"
	"testing"
	"time"
)

// Report runs floor and work in turns of n operations each, for as long as the benchmark lasts, and
// reports the median of work's time over floor's as "x-floor". On a busy machine only short turns
// that alternate give a steady ratio.
func Report(b *testing.B, n int, floor, work func(n int)) {
	b.Helper()
	var ratios, floors, works []float64
	for b.Loop() {
		floorTime, workTime := Time(floor, n), Time(work, n)
		floors, works, ratios = append(floors, floorTime), append(works, workTime), append(ratios, workTime/floorTime)
	}
	b.ReportMetric(Median(works), "ns/op")
	b.ReportMetric(Median(floors), "floor-ns/op")
	b.ReportMetric(Median(ratios), "x-floor")
}

// Time runs n operations.
func Time(run func(int), n int) (nanosecondsEach float64) {
	start := time.Now()
	run(n)
	return float64(time.Since(start)) / float64(n)
}

// Median sorts the values and returns the middle one. There must be at least one.
func Median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
