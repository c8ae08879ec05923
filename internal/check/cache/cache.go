// Package cache holds a bounded number of allows. Each has its own deadline, and the least recently
// used one leaves first.
package cache

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/hashicorp/golang-lru/v2/expirable"
)

// A Key means the same as the contract's "hex(sha256(token)):resource#scope", without building that text.
type Key struct {
	Caller          [32]byte // the SHA-256 of the token
	Resource, Scope string
	Context         string // a digest of the attributes, if any
}

type entry[V any] struct {
	key     Key
	value   V
	expires time.Duration // since the cache was made; a time.Time would take 16 bytes more
	// notAfter is the token's exp, by the wall clock, which can jump while the monotonic one stands still.
	notAfter int64
	labels   labels
	weight   int64
}

// A Cache is safe for concurrent use. Entries are filed under a short hash, which keeps the
// maps small, and a hit compares the whole Key, so a collision can only evict.
type Cache[V any] struct {
	made    time.Time
	seed    maphash.Seed
	shards  []*expirable.LRU[uint64, *entry[V]]
	maxSize int
	drops   [dropCounters]atomic.Uint64

	writing sync.Mutex // orders Put against Drop
	size    atomic.Int64
}

const (
	shardCount = 32
	// A small cache keeps one list, and so an exact order.
	smallestSharded = 1024
)

// New returns a cache of maxSize entries at most. With 0 it stores nothing, but still counts drops.
func New[V any](maxSize int) *Cache[V] {
	c := &Cache[V]{made: time.Now(), seed: maphash.MakeSeed(), maxSize: maxSize, shards: make([]*expirable.LRU[uint64, *entry[V]], 1)}
	if maxSize >= smallestSharded {
		c.shards = make([]*expirable.LRU[uint64, *entry[V]], shardCount)
	}
	for i := range c.shards {
		// The LRU gets no TTL, because with one it starts a goroutine that never ends. It gets no
		// size, because the bound is on all shards together.
		c.shards[i] = expirable.NewLRU(0, func(_ uint64, gone *entry[V]) { c.size.Add(-gone.weight) }, 0)
	}
	return c
}

func (c *Cache[V]) slot(key *Key) (id uint64, shard int) {
	id = binary.LittleEndian.Uint64(key.Caller[:]) ^ maphash.Comparable(c.seed, key.Resource) ^
		bits.RotateLeft64(maphash.Comparable(c.seed, key.Scope), 21)
	if key.Context != "" {
		id ^= bits.RotateLeft64(maphash.String(c.seed, key.Context), 42)
	}
	return id, int(id%shardCount) & (len(c.shards) - 1)
}

// Get returns a live entry's value, which must not be changed, or nil.
func (c *Cache[V]) Get(key *Key, now time.Time) *V {
	id, shard := c.slot(key)
	found, ok := c.shards[shard].Get(id)
	if !ok || found.key != *key || now.Sub(c.made) >= found.expires || now.UnixMilli() >= found.notAfter {
		return nil
	}
	return &found.value
}

// Put stores a value until the earlier of two times, unless a drop has touched it since its stamp was taken.
func (c *Cache[V]) Put(key Key, value V, stamp Stamp, expires, notAfter time.Time) {
	c.PutHeavy(key, value, 1, stamp, expires, notAfter)
}

// PutHeavy is Put for a value that takes the room of several entries.
func (c *Cache[V]) PutHeavy(key Key, value V, weight int, stamp Stamp, expires, notAfter time.Time) {
	if weight > c.maxSize {
		return
	}
	// The names may be slices of a large request. Shared copies also spare a hit two trips to memory.
	key.Resource, key.Scope = unique.Make(key.Resource).Value(), unique.Make(key.Scope).Value()
	id, shard := c.slot(&key)

	c.writing.Lock()
	defer c.writing.Unlock()
	if c.dropsOf(stamp.labels) != stamp.drops {
		return
	}
	c.shards[shard].Remove(id)
	for next := shard; c.Len()+weight > c.maxSize; next++ {
		c.shards[next%len(c.shards)].RemoveOldest()
	}
	c.size.Add(int64(weight))
	c.shards[shard].Add(id, &entry[V]{key: key, value: value, expires: expires.Sub(c.made), notAfter: notAfter.UnixMilli(), labels: stamp.labels, weight: int64(weight)})
}

// Len counts the entries, dead ones included until they are pushed out.
func (c *Cache[V]) Len() int { return int(c.size.Load()) }

// Off reports whether the cache holds nothing, ever.
func (c *Cache[V]) Off() bool { return c.maxSize == 0 }
