package cache

import (
	"crypto/sha256"
	"strconv"
	"testing"
	"time"
)

func key(n int) Key {
	return Key{Caller: sha256.Sum256([]byte(strconv.Itoa(n))), Resource: "rag", Scope: "query"}
}

var now, later = time.Now(), time.Now().Add(time.Hour)

func put(c *Cache[int], k Key, value int) { c.Put(k, value, c.Stamp(&k, Owner{}), later, later) }

func has(c *Cache[int], k Key) bool { return c.Get(&k, now) != nil }

func TestHoldsExactlyItsSize(t *testing.T) {
	for _, size := range []int{1, 7, smallestSharded, 10_000} {
		c := New[int](size)
		for n := range size {
			put(c, key(n), n)
			put(c, key(n), n)
		}
		for n := range size {
			if !has(c, key(n)) {
				t.Fatalf("size %d: entry %d left before the cache was full", size, n)
			}
		}
		held := 0
		for n := size; n < 3*size; n++ {
			put(c, key(n), n)
		}
		for n := range 3 * size {
			if has(c, key(n)) {
				held++
			}
		}
		if held != size || c.Len() != size {
			t.Errorf("size %d: holds %d and counts %d", size, held, c.Len())
		}
	}
}

func TestTheLeastRecentlyUsedLeaves(t *testing.T) {
	c := New[int](2)
	put(c, key(1), 1)
	put(c, key(2), 2)
	has(c, key(1))
	put(c, key(3), 3)
	if !has(c, key(1)) || has(c, key(2)) {
		t.Error("the wrong entry left")
	}
}

func TestACollisionIsAMiss(t *testing.T) {
	c := New[int](10)
	stored, other := key(1), key(1)
	other.Caller[31]++ // past the bytes that choose the slot
	put(c, stored, 1)
	if has(c, other) {
		t.Error("another caller got the entry")
	}
}

func TestForget(t *testing.T) {
	c := New[int](smallestSharded)
	first, second := key(1), key(1)
	second.Scope = "admin"
	put(c, first, 1)
	put(c, key(2), 2)
	before := c.Stamp(&second, Owner{})
	c.Drop(Selection{Tokens: [][32]byte{first.Caller}})
	c.Put(second, 1, before, later, later)
	if has(c, first) || has(c, second) || !has(c, key(2)) || c.Len() != 1 {
		t.Errorf("held: %v, %v, %v", has(c, first), has(c, second), has(c, key(2)))
	}
}

func TestAHeavyEntryTakesTheRoomOfSeveral(t *testing.T) {
	c := New[int](10)
	for n, weight := range []int{1, 4, 4, 4, 11} {
		k := key(n)
		c.PutHeavy(k, n, weight, c.Stamp(&k, Owner{}), later, later)
	}
	if has(c, key(0)) || has(c, key(1)) || !has(c, key(2)) || !has(c, key(3)) || has(c, key(4)) || c.Len() != 8 {
		t.Errorf("it holds a weight of %d", c.Len())
	}
}
