package cache

import (
	"hash/maphash"
	"slices"
)

// A Selection names the entries to drop. An entry is dropped if any one field matches it.
type Selection struct {
	Tokens    [][32]byte // as in Key.Caller
	TokenIDs  []string
	Sessions  []string
	Subjects  []string
	Clients   []string
	Resources []string
	All       bool
}

// Empty reports whether nothing is selected.
func (s *Selection) Empty() bool {
	return !s.All && len(s.Tokens)+len(s.TokenIDs)+len(s.Sessions)+len(s.Subjects)+len(s.Clients)+len(s.Resources) == 0
}

// An Owner says whose an entry is. An empty field means "not known". Since such an entry could be
// anybody's, an empty Subject is dropped with any subject, and so on.
type Owner struct{ TokenID, Session, Subject, Client string }

// A Stamp is taken before asking for an answer, and lets Put refuse an answer that a drop overtook.
// Two stamps for one key differ if a drop touched the key between them.
type Stamp struct {
	labels labels
	drops  uint64
}

// A label is a short hash of one thing that an entry can be dropped by. Labels that collide, or share
// a counter, can only make the cache hold less.
type (
	label  uint32
	labels [kinds]label
)

const (
	byToken = iota
	byTokenID
	bySession
	bySubject
	byClient
	byResource
	kinds
)

const everything label = 0

const dropCounters = 1024

func (c *Cache[V]) label(kind int, name string) label {
	return label(maphash.String(c.seed, name)) + label(kind) //nolint:gosec // Any part of the hash will do.
}

// Stamp is to be called before asking for the answer that Put will store.
func (c *Cache[V]) Stamp(key *Key, owner Owner) Stamp {
	own := labels{
		c.label(byToken, string(key.Caller[:])), c.label(byTokenID, owner.TokenID), c.label(bySession, owner.Session),
		c.label(bySubject, owner.Subject), c.label(byClient, owner.Client), c.label(byResource, key.Resource),
	}
	return Stamp{own, c.dropsOf(own)}
}

// dropsOf grows with every drop of one of the labels.
func (c *Cache[V]) dropsOf(own labels) uint64 {
	sum := c.drops[everything].Load()
	for _, l := range own {
		sum += c.drops[l%dropCounters].Load()
	}
	return sum
}

// Drop removes the selected entries, and voids the answers for them that are still on their way.
// It reads the whole cache once, however much is selected.
func (c *Cache[V]) Drop(selected Selection) {
	dropped := c.labelsOf(selected)
	for l := range dropped {
		c.drops[l%dropCounters].Add(1)
	}
	isDropped := func(l label) bool { return selected.All || dropped[l] }
	for _, shard := range c.shards {
		c.writing.Lock()
		for _, held := range shard.Values() {
			if held != nil && slices.ContainsFunc(held.labels[:], isDropped) {
				id, _ := c.slot(&held.key)
				shard.Remove(id)
			}
		}
		c.writing.Unlock()
	}
}

func (c *Cache[V]) labelsOf(selected Selection) map[label]bool {
	set := map[label]bool{}
	if selected.All {
		set[everything] = true
	}
	for _, token := range selected.Tokens {
		set[c.label(byToken, string(token[:]))] = true
	}
	for kind, list := range [kinds][]string{
		byTokenID: selected.TokenIDs, bySession: selected.Sessions, bySubject: selected.Subjects, byClient: selected.Clients, byResource: selected.Resources,
	} {
		for _, name := range list {
			set[c.label(kind, name)], set[c.label(kind, "")] = true, true
		}
	}
	return set
}
