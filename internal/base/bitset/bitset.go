// Package bitset holds sets of small numbers, at one bit for each.
package bitset

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"
)

// A Set holds numbers from 0 up. The zero Set is empty. Only Add and AddAll change a Set.
type Set []uint64

// Of returns the set of one number.
func Of(n int) (s Set) {
	s.Add(n)
	return s
}

// Has reports whether n is in the set.
func (s Set) Has(n int) bool { return n/64 < len(s) && s[n/64]&(1<<(n%64)) != 0 }

// Empty reports whether the set has no member.
func (s Set) Empty() bool { return len(s) == 0 }

// Add puts n into the set.
func (s *Set) Add(n int) {
	s.grow(n/64 + 1)
	(*s)[n/64] |= 1 << (n % 64)
}

// AddAll puts the members of other into the set.
func (s *Set) AddAll(other Set) {
	s.grow(len(other))
	words := (*s)[:len(other)]
	for i, word := range other {
		words[i] |= word
	}
}

func (s *Set) grow(words int) {
	if more := words - len(*s); more > 0 {
		*s = append(*s, make(Set, more)...)
	}
}

// And returns the members that are also in other.
func (s Set) And(other Set) Set {
	n := min(len(s), len(other))
	for n > 0 && s[n-1]&other[n-1] == 0 {
		n--
	}
	both := make(Set, n)
	for i := range both {
		both[i] = s[i] & other[i]
	}
	return both
}

// Without returns the members that are in none of the others.
func (s Set) Without(others ...Set) Set {
	if slices.ContainsFunc(others, s.Within) {
		return nil
	}
	rest := slices.Clone(s)
	for _, other := range others {
		for i := range min(len(s), len(other)) {
			rest[i] &^= other[i]
		}
	}
	// No Set ends with a zero word, so equal sets have equal words.
	for len(rest) > 0 && rest[len(rest)-1] == 0 {
		rest = rest[:len(rest)-1]
	}
	return rest
}

// All yields the members in rising order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Key returns a text that only equal sets share, for use in a map.
func (s Set) Key() string {
	key := make([]byte, 0, 8*len(s))
	for _, word := range s {
		key = binary.LittleEndian.AppendUint64(key, word)
	}
	return string(key)
}

// Within reports whether every member is also in other.
func (s Set) Within(other Set) bool {
	if len(s) > len(other) {
		return false
	}
	for i, word := range s {
		if word&^other[i] != 0 {
			return false
		}
	}
	return true
}
