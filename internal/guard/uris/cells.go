package uris

import (
	"fmt"
	"maps"
	"slices"

	"github.com/umaauthz/rbac/internal/guard/routes"
)

// A cell is the paths of a shape that no narrower cell has. The same URIs match all of them.
type cell struct {
	shape
	uris []*uri
}

// A tree finds the shapes that overlap a given one. Its cells list the URIs that have just that shape.
type tree struct {
	children    map[string]*tree
	exact, rest *cell
}

func (t *tree) add(s shape, u *uri) {
	for _, seg := range s.segments {
		if t.children == nil {
			t.children = map[string]*tree{}
		}
		if t.children[seg.key()] == nil {
			t.children[seg.key()] = &tree{}
		}
		t = t.children[seg.key()]
	}
	at := &t.exact
	if s.rest {
		at = &t.rest
	}
	if *at == nil {
		*at = &cell{shape: s}
	}
	(*at).uris = append((*at).uris, u)
}

// overlapping visits the shapes that share a path with s, in a fixed order.
func (t *tree) overlapping(s shape, depth int, visit func(*cell)) {
	if t == nil {
		return
	}
	ended := depth >= len(s.segments)
	if t.exact != nil && ended && s.rest == (depth > len(s.segments)) {
		visit(t.exact)
	}
	if ended && !s.rest {
		return
	}
	if ended || s.segments[depth].wild {
		for _, key := range slices.Sorted(maps.Keys(t.children)) {
			t.children[key].overlapping(s, depth+1, visit)
		}
	} else {
		t.children[s.segments[depth].key()].overlapping(s, depth+1, visit)
		t.children[wildKey].overlapping(s, depth+1, visit)
	}
	if t.rest != nil {
		visit(t.rest)
	}
}

// split returns a cell for each shape of the URIs, and for each overlap of such shapes. So for every path,
// the narrowest cell that has it lists exactly the URIs that match it.
func split(all []*uri) ([]*cell, error) {
	var root tree
	var queue []*cell
	cells := map[string]*cell{}
	enqueue := func(s shape) {
		if key := s.key(); cells[key] == nil {
			cells[key] = &cell{shape: s}
			queue = append(queue, cells[key])
		}
	}
	for _, u := range all {
		for _, s := range u.parse() {
			root.add(s, u)
			enqueue(s)
		}
	}
	for i := 0; i < len(queue); i++ {
		if len(queue) > routes.MaxRows {
			return nil, fmt.Errorf("the URIs and their overlaps need over %d rows, which is the limit of a route table", routes.MaxRows)
		}
		c := queue[i]
		root.overlapping(c.shape, 0, func(other *cell) {
			if c.within(other.shape) {
				c.uris = append(c.uris, other.uris...)
			} else {
				enqueue(c.meet(other.shape))
			}
		})
	}
	for i, key := range slices.Sorted(maps.Keys(cells)) {
		queue[i] = cells[key]
	}
	return queue, nil
}
