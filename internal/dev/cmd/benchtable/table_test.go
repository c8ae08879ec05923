package main

import (
	"strings"
	"testing"
)

const sample = `goos: linux
goarch: amd64
pkg: example.com/a
cpu: Some CPU
BenchmarkHit
BenchmarkHit/Fast
BenchmarkHit/Fast-2   	     121	      1040 ns/op	 0 allocs/check	       800.0 floor-ns/op	 1.300 x-floor
BenchmarkHit/Slow-2   	     121	      1041 ns/op	 0 allocs/check	       800.0 floor-ns/op	 1.301 x-floor
BenchmarkHit/Allocates-2 	 121	 1 allocs/check	 1.000 x-floor
BenchmarkHit/Silent-2 	 121	 1.000 x-floor
BenchmarkHit/Broken-2 	 121	 0 allocs/check	 1.000 x-floor
--- FAIL: BenchmarkHit/Broken-2
--- SKIP: BenchmarkServer
pkg: example.com/b
BenchmarkHit/40-pairs-2 	 1	 0.6900 rate
BenchmarkPeer-2 	 1	 999999 ns/op	 2500000000 floor-ns/op	 12.5 x-floor
`

func TestTheTableFollowsFromTheOutput(t *testing.T) {
	hit := func(name string) row {
		return of(name, "hash", name, times(1.3), figure{"allocs/check", "allocations", atMost, 0})
	}
	got := table([]row{
		hit("a.Hit/Fast"), hit("a.Hit/Slow"), hit("a.Hit/Allocates"), hit("a.Hit/Silent"), hit("a.Hit/Broken"),
		hit("a.Server/Part"), hit("b.Hit/Fast"),
		of("rate", "", "b.Hit/40-pairs", figure{"rate", "of it", atLeast, 0.7}),
		of("peer", "post", "b.Peer", shown("x-floor", "times")),
	}, parse(sample))
	want := strings.ReplaceAll(`Measured on: Some CPU, linux/amd64, cores: 2

| Work | Floor | Measured | Target | Result |
|---|---|---|---|---|
| a.Hit/Fast | hash: 800 ns | 1.04 µs, 1.3 times, 0 allocations | TARGET | held |
| a.Hit/Slow | hash: 800 ns | 1.04 µs, 1.301 times, 0 allocations | TARGET | MISSED |
| a.Hit/Allocates | hash | 1 times, 1 allocations | TARGET | MISSED |
| a.Hit/Silent | hash | 1 times | TARGET | not run |
| a.Hit/Broken | hash | 1 times, 0 allocations | TARGET | FAILED |
| a.Server/Part | hash |  | TARGET | not run: skipped |
| b.Hit/Fast | hash |  | TARGET | not run |
| rate |  | 0.69 of it | at least 0.7 of it | MISSED |
| peer | post: 2.5 s | 1 ms, 12.5 times |  | no target |
`, "TARGET", "at most 1.3 times, at most 0 allocations")
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, output string) {
		if got := table(rows(), parse(output)); strings.Count(got, " |\n") < len(rows()) {
			t.Errorf("rows are missing:\n%s", got)
		}
	})
}
