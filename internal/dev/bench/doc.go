// Package bench holds the benchmarks of the speed targets, each beside its floor. "make bench" runs
// them and prints the table of docs/performance.md. Those that need no server also run by themselves:
//
//	go test -run '^$' -bench 'Cached|Fallback' ./internal/dev/bench
package bench
