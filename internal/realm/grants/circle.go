package grants

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

const (
	// MaxLines is the most users or changes that are listed one by one. More are summed up.
	MaxLines = 500
	// maxCircles is the most roles and groups that a summary names, and maxNamed the most users or pairs
	// that one of its lines names.
	maxCircles = 40
	maxNamed   = 5
)

// A circle is the enabled users who have one role or are in one group in any of the models, or all of them.
type circle struct {
	name    string
	members bitset.Set
	size    int
}

// listCircles returns every circle, the largest first.
func (c *crowd) listCircles() []circle {
	if c.circles != nil {
		return c.circles
	}
	byName := map[string]*bitset.Set{}
	for _, r := range c.rolls {
		setOf(byName, anyone).AddAll(r.enabled)
		for role, members := range r.roles {
			setOf(byName, role.Describe()).AddAll(*members)
		}
		for group, members := range r.groups {
			setOf(byName, Holding{Group: group.Path}.String()).AddAll(*members)
			for ; group != nil; group = group.Parent {
				setOf(byName, Holding{Group: group.Path}.String()+" with its subgroups").AddAll(*members)
			}
		}
	}
	for name, members := range byName {
		c.circles = append(c.circles, circle{name, *members, c.count(*members)})
	}
	slices.SortFunc(c.circles, func(a, b circle) int { return cmp.Or(b.size-a.size, cmp.Compare(a.name, b.name)) })
	return c.circles
}

// cover describes some users by circles, whose places in listCircles it returns. Every member of a
// whole circle is among the users. The rest of the users all lie in the circle around, unless that is -1.
func (c *crowd) cover(who bitset.Set) (whole []int, rest bitset.Set, around int) {
	circles := c.listCircles()
	rest = who
	for i := 0; i < len(circles) && !rest.Empty(); i++ {
		if members := circles[i].members; members.Within(who) && !members.And(rest).Empty() {
			whole, rest = append(whole, i), rest.Without(members)
		}
	}
	around = -1
	for i, circle := range circles {
		if !rest.Empty() && rest.Within(circle.members) && (around < 0 || circle.size < circles[around].size) {
			around = i
		}
	}
	if around >= 0 && circles[around].name == anyone {
		around = -1
	}
	return whole, rest, around
}

// sumUp describes some users in a few lines.
func (c *crowd) sumUp(who bitset.Set) (lines []string) {
	circles := c.listCircles()
	whole, _, around := c.cover(who)
	if len(whole) > maxCircles {
		whole, around = whole[:maxCircles], -1
	}
	for _, i := range whole {
		lines = append(lines, fmt.Sprintf("%s: all %d", circles[i].name, circles[i].size))
		who = who.Without(circles[i].members)
	}
	switch names := eval.QuoteFirst(c.namesOf(who), maxNamed); {
	case around >= 0:
		members := circles[around]
		lines = append(lines, fmt.Sprintf("%s: %d of %d, namely %s", members.name, c.count(who), members.size, names))
	case !who.Empty():
		lines = append(lines, "by name: "+names)
	}
	return lines
}
