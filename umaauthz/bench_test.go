package umaauthz_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/ratio"
	"github.com/umaauthz/rbac/umaauthz"
)

var hashed [32]byte

func BenchmarkCachedCheck(b *testing.B) {
	authorizer, err := umaauthz.New(umaauthz.Config{Backend: tokenBackend{allowAll}, NameRules: umaauthz.NameRulesContract, Logger: slog.New(slog.DiscardHandler)})
	must(b, err)
	ctx := context.Background()
	defer func() { must(b, authorizer.Close(ctx)) }()
	var token string
	for n := range 10_000 {
		token = fmt.Sprintf("%s%024d", strings.Repeat("a", 1000), n)
		authorizer.Require(ctx, token, "admin_ui", "view")
	}
	raw := []byte(token)
	ratio.Report(b, 1000, func(n int) {
		for range n {
			hashed = sha256.Sum256(raw)
		}
	}, func(n int) {
		for range n {
			if authorizer.Require(ctx, token, "admin_ui", "view").Source != umaauthz.SourceCache {
				b.Fatal("a miss")
			}
		}
	})
	b.ReportMetric(testing.AllocsPerRun(100, func() { authorizer.Require(ctx, token, "admin_ui", "view") }), "allocs/check")
}
