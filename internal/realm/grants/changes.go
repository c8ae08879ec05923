package grants

import (
	"crypto/sha256"
	"slices"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A Mark says what a line of a diff is about.
type Mark string

// The marks.
const (
	Gain      Mark = "+"
	Loss      Mark = "-"
	Uncertain Mark = "?" // a change to or from "cannot tell"
)

var marks = []Mark{Gain, Loss, Uncertain}

// A move is a change of verdict.
type move struct{ from, to eval.Verdict }

func (m move) mark() Mark {
	switch {
	case m.from == eval.Unknown || m.to == eval.Unknown:
		return Uncertain
	case m.to == eval.Allow:
		return Gain
	}
	return Loss
}

// changes holds who makes which move on which pair. Its size does not depend on how many users a
// cohort has, so it stays small where the list of every user's changes would take gigabytes.
type changes struct {
	*crowd
	pairs    []string
	blocks   map[Mark][]*block
	byKey    map[blockKey]*block
	affected map[Mark]*bitset.Set
	totals   map[Mark]int // of combinations of user and pair
}

// A block is the pairs on which the same users make the same move.
type block struct {
	move  move
	who   bitset.Set
	users int
	pairs []int // places in changes.pairs
}

type blockKey struct {
	move move
	who  [sha256.Size]byte
}

func newChanges(c *crowd, pairs []string) *changes {
	return &changes{c, pairs, map[Mark][]*block{}, map[blockKey]*block{}, map[Mark]*bitset.Set{}, map[Mark]int{}}
}

func (c *changes) add(pair int, m move, who bitset.Set) {
	key := blockKey{m, sha256.Sum256([]byte(who.Key()))}
	b := c.byKey[key]
	if b == nil {
		b = &block{move: m, who: who, users: c.count(who)}
		c.byKey[key], c.blocks[m.mark()] = b, append(c.blocks[m.mark()], b)
		setOf(c.affected, m.mark()).AddAll(who)
	}
	b.pairs = append(b.pairs, pair)
	c.totals[m.mark()] += b.users
}

// A change is a move on one pair.
type change struct {
	pair int
	move move
}

// of lists the changes of one kind that a cohort's users have, in the order of the pairs.
func (c *changes) of(cohort int, mark Mark) (list []change) {
	if !setOf(c.affected, mark).Has(cohort) {
		return nil
	}
	for _, b := range c.blocks[mark] {
		if b.who.Has(cohort) {
			for _, pair := range b.pairs {
				list = append(list, change{pair, b.move})
			}
		}
	}
	slices.SortFunc(list, func(a, b change) int { return a.pair - b.pair })
	return list
}
