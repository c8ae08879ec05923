package grants

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

var verbs = map[Mark]struct{ one, many string }{
	Gain:      {"gains", "gain"},
	Loss:      {"loses", "lose"},
	Uncertain: {"moves to or from cannot tell on", "move to or from cannot tell on"},
}

// A share is one kind of change within one section of a summary.
type share struct {
	ofAll []int // pairs on which every member of the circle changes
	// Each of some changes on one or more of the pairs ofSome.
	some   bitset.Set
	ofSome []int
}

// A section holds the changes that a summary lists under one circle.
type section struct {
	circle
	shares map[Mark]*share
	weight int // how many changes it stands for
}

func (s *section) share(mark Mark) *share {
	if s.shares == nil {
		s.shares = map[Mark]*share{}
	}
	if s.shares[mark] == nil {
		s.shares[mark] = &share{}
	}
	return s.shares[mark]
}

func (s *share) addSome(who bitset.Set, pairs []int) {
	s.some.AddAll(who)
	s.ofSome = append(s.ofSome, pairs...)
}

// sections files every change under a circle, or else in the last section, which has none.
func (c *changes) sections() []section {
	var sections []section
	for _, circle := range c.listCircles() {
		sections = append(sections, section{circle: circle})
	}
	var others section
	for mark, blocks := range c.blocks {
		for _, b := range blocks {
			whole, rest, around := c.cover(b.who)
			for _, i := range whole {
				share := sections[i].share(mark)
				share.ofAll = append(share.ofAll, b.pairs...)
				sections[i].weight += sections[i].size * len(b.pairs)
			}
			if around >= 0 {
				sections[around].share(mark).addSome(rest, b.pairs)
				sections[around].weight += c.count(rest) * len(b.pairs)
			} else if !rest.Empty() {
				others.share(mark).addSome(rest, b.pairs)
			}
		}
	}
	sections = slices.DeleteFunc(sections, func(s section) bool { return s.shares == nil })
	// Gains come first, because they are what a reviewer must not miss.
	noGain := func(s section) int { return map[bool]int{true: 1}[s.shares[Gain] == nil] }
	slices.SortStableFunc(sections, func(a, b section) int { return cmp.Or(noGain(a)-noGain(b), b.weight-a.weight) })
	shown := min(len(sections), maxCircles)
	for _, s := range sections[shown:] {
		for mark, share := range s.shares {
			if share.ofAll != nil {
				others.share(mark).addSome(s.members, share.ofAll)
			}
			others.share(mark).addSome(share.some, share.ofSome)
		}
	}
	return append(sections[:shown], others)
}

// byCircle sums up the changes by role and group.
func (c *changes) byCircle() (lines []line) {
	for _, s := range c.sections() {
		switch {
		case s.shares == nil:
		case s.name == "":
			lines = append(lines, plain("other changes"))
		default:
			lines = append(lines, plain("%s (%s)", s.name, counted(s.size, "user")))
		}
		for _, mark := range marks {
			share := s.share(mark)
			if share.ofAll != nil {
				lines = append(lines, line{mark, "each " + verbs[mark].one + " " + c.somePairs(share.ofAll)})
			}
			if share.ofSome != nil {
				lines = append(lines, line{mark, c.describeSome(share, mark)})
			}
		}
	}
	return lines
}

func (c *changes) describeSome(s *share, mark Mark) string {
	users, verb := c.namesOf(s.some), verbs[mark].many
	if len(users) == 1 {
		verb = verbs[mark].one
	} else if slices.Min(s.ofSome) != slices.Max(s.ofSome) {
		verb += " one or more of"
	}
	return fmt.Sprintf("%s (%s) %s %s", counted(len(users), "user"), eval.QuoteFirst(users, maxNamed), verb, c.somePairs(s.ofSome))
}

// somePairs counts pairs, and names the first few.
func (c *changes) somePairs(places []int) string {
	places = slices.Compact(slices.Sorted(slices.Values(places)))
	texts := make([]string, len(places))
	for i, place := range places {
		texts[i] = c.pairs[place]
	}
	return counted(len(texts), "pair") + ": " + eval.QuoteFirst(texts, maxNamed)
}

func counted(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
