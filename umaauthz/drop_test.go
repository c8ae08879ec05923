package umaauthz_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/umaauthz"
)

func TestDroppingAllows(t *testing.T) {
	token := func(issuer, sub, sid string) string {
		return unsigned(fmt.Sprintf(`{"iss":%q,"sub":%q,"sid":%q}`, issuer, sub, sid))
	}
	allows := map[string]struct{ token, pair string }{
		"ann":         {token(homeIssuer, "f:ann", "s1"), "rag#query"},
		"ann's doc":   {token(homeIssuer, "f:ann", "s1"), "doc#view"},
		"ann's phone": {token(homeIssuer, "f:ann", "s2"), "rag#query"},
		"ben's doc":   {token(homeIssuer, "f:ben", "s3"), "doc#edit"},
		"acme's ann":  {token(acmeIssuer, "f:ann", "s1"), "rag#query"},
		"opaque":      {"opaque", "rag#query"}, // could be anybody's
	}
	for _, tc := range []struct {
		drop cache.Selection
		gone []string
	}{
		{cache.Selection{}, nil},
		{cache.Selection{Tokens: [][32]byte{sha256.Sum256([]byte(allows["ann"].token))}}, []string{"ann", "ann's doc"}},
		{cache.Selection{Sessions: []string{"s1"}}, []string{"ann", "ann's doc", "opaque"}},
		{cache.Selection{Subjects: []string{"f:ann"}}, []string{"ann", "ann's doc", "ann's phone", "opaque"}},
		{cache.Selection{Subjects: []string{"acme|f:ann"}, Sessions: []string{"s3"}}, []string{"acme's ann", "ben's doc", "opaque"}},
		{cache.Selection{Resources: []string{"doc", "f:ann", "s1"}}, []string{"ann's doc", "ben's doc"}},
		{cache.Selection{All: true}, []string{"ann", "ann's doc", "ann's phone", "ben's doc", "acme's ann", "opaque"}},
	} {
		// The drop comes while the answers are on their way, or after they are stored.
		for _, after := range []time.Duration{time.Second / 2, 2 * time.Second} {
			synctest.Test(t, func(t *testing.T) {
				s := start(t, twoRealms(tokenBackend{func(context.Context, umaauthz.Query) (umaauthz.Answer, error) {
					time.Sleep(time.Second)
					return umaauthz.Answer{Allowed: true}, nil
				}}))
				var all sync.WaitGroup
				for _, allow := range allows {
					all.Go(func() { s.expect(allow.token, allow.pair, "OK fake") })
				}
				time.Sleep(after)
				s.Drop(tc.drop)
				all.Wait()
				for name, allow := range allows {
					if slices.Contains(tc.gone, name) {
						s.expect(allow.token, allow.pair, "OK fake")
					} else if after > time.Second { // An answer under way may share a counter with what was dropped.
						s.expect(allow.token, allow.pair, "OK cache")
					}
				}
			})
		}
	}
}
