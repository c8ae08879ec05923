package roletable

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/umaauthz"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

var hashed [32]byte

// BenchmarkCheck reports what a check costs beyond its token's hash, for a token seen before.
func BenchmarkCheck(b *testing.B) {
	server := umaauthztest.NewServer(b)
	token := server.Token(umaauthztest.User{Name: "ann", Roles: []string{"offline_access", "uma_authorization", "editor"}})
	raw, ctx := []byte(token), context.Background()
	for _, c := range []struct {
		name, scope string
		cacheOff    bool
	}{{"cached", "read", false}, {"denied", "delete", false}, {"uncached", "read", true}} {
		b.Run(c.name, func(b *testing.B) {
			table := parse(b, strings.Replace(sample, `"*"`, `"tasks:delete"`, 1), Options{})
			authorizer, err := umaauthz.New(umaauthz.Config{KeycloakURL: server.URL, Backend: table, DisableCache: c.cacheOff, Logger: slog.New(slog.DiscardHandler)})
			if err != nil {
				b.Fatal(err)
			}
			b.Cleanup(func() { _ = authorizer.Close(ctx) })
			want := map[string]umaauthz.Reason{"read": umaauthz.ReasonOK, "delete": umaauthz.ReasonNoCapability}[c.scope]
			check := func() {
				if d := authorizer.Require(ctx, token, "tasks", c.scope); d.Reason != want {
					b.Fatal(d)
				}
			}
			check()
			const turn = 1000
			var hashes, checks []float64
			timed := func(into *[]float64, do func()) func(int) {
				return func(n int) {
					start := time.Now()
					for range n {
						do()
					}
					*into = append(*into, float64(time.Since(start))/float64(n))
				}
			}
			ratio.Report(b, turn, timed(&hashes, func() { hashed = sha256.Sum256(raw) }), timed(&checks, check))
			b.ReportMetric(ratio.Median(checks)-ratio.Median(hashes), "ns-beyond-hash")
			b.ReportMetric(testing.AllocsPerRun(100, check), "allocs/check")
		})
	}
}

func BenchmarkDecide(b *testing.B) {
	table, q := parse(b, sample, Options{}), query("tasks#read", nil, "offline_access", "uma_authorization", "editor")
	for ctx := b.Context(); b.Loop(); {
		_, _ = table.Decide(ctx, q)
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, levels := range []int{500, 5000} {
		text := ladder(levels)
		b.Run(fmt.Sprint(2*levels, "-roles"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				parse(b, text, Options{})
			}
		})
	}
}
