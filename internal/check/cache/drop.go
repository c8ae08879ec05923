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

// An Owner says whose an entry is. The zero Owner is not known at all.
type Owner struct{ tokenID, session, subject, client label }

// OwnerOf takes "" for what is not known. Since such an entry could be anybody's, one without a
// subject is dropped with any subject, and so on.
func OwnerOf(tokenID, session, subject, client string) Owner {
	return Owner{labelOf(tokenID), labelOf(session), labelOf(subject), labelOf(client)}
}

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

var labelSeed = maphash.MakeSeed()

func labelOf(name string) label {
	if name == "" {
		return 0
	}
	return label(maphash.String(labelSeed, name)) //nolint:gosec // Any part of the hash will do.
}

// as keeps equal names of different kinds apart.
func (l label) as(kind label) label { return l + kind + 1 }

// Stamp is to be called before asking for the answer that Put will store.
func (c *Cache[V]) Stamp(key *Key, owner Owner) Stamp {
	own := labels{
		labelOf(string(key.Caller[:])).as(byToken), owner.tokenID.as(byTokenID), owner.session.as(bySession),
		owner.subject.as(bySubject), owner.client.as(byClient), labelOf(key.Resource).as(byResource),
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
	dropped := selected.labels()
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

func (s *Selection) labels() map[label]bool {
	set := map[label]bool{}
	if s.All {
		set[everything] = true
	}
	for _, token := range s.Tokens {
		set[labelOf(string(token[:])).as(byToken)] = true
	}
	for kind, list := range map[label][]string{
		byTokenID: s.TokenIDs, bySession: s.Sessions, bySubject: s.Subjects, byClient: s.Clients, byResource: s.Resources,
	} {
		for _, name := range list {
			set[labelOf(name).as(kind)], set[labelOf("").as(kind)] = true, true
		}
	}
	return set
}
