package bitset

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetsAgreeWithLists(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	some := func() (set Set, has [200]bool) {
		for range random.IntN(6) {
			n := []int{0, 1, 63, 64, 127, 128, 199}[random.IntN(7)]
			set.Add(n)
			has[n] = true
		}
		return set, has
	}
	for range 500 {
		a, inA := some()
		b, inB := some()
		check := func(name string, got Set, in func(n int) bool) {
			var want Set
			var members []int
			for n := range len(inA) {
				if in(n) {
					want.Add(n)
					members = append(members, n)
				}
				if got.Has(n) != in(n) {
					t.Fatalf("%s of %x and %x is wrong about %d", name, a, b, n)
				}
			}
			if !slices.Equal(slices.Collect(got.All()), members) || got.Key() != want.Key() || got.Empty() != (members == nil) {
				t.Fatalf("%s of %x and %x is %x, want %x", name, a, b, got, want)
			}
		}
		check("And", a.And(b), func(n int) bool { return inA[n] && inB[n] })
		check("Without", a.Without(b), func(n int) bool { return inA[n] && !inB[n] })
		if a.Within(b) != a.Without(b).Empty() {
			t.Fatalf("Within is wrong about %x and %x", a, b)
		}
		a.AddAll(b)
		check("AddAll", a, func(n int) bool { return inA[n] || inB[n] })
	}
}
