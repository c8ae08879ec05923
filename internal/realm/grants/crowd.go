package grants

import (
	"context"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A crowd is a list of users, sorted into numbered cohorts. The users of one cohort get the same
// verdicts in each of the models at hand. Every bitset.Set in this package holds cohorts.
type crowd struct {
	names    []string // sorted
	cohortOf []int    // in the order of names
	sizes    []int    // by cohort

	// These say who is enabled, and who has each role and is directly in each group, in any of the models.
	enabled bitset.Set
	roles   map[eval.Role]*bitset.Set
	groups  map[*eval.Group]*bitset.Set
	circles []circle // made on demand
}

// A view is one model's side of a crowd.
type view struct {
	model   *eval.Model
	cohorts *eval.Cohorts
	// meet is called with one user of each cohort, in their order, unless the model lacks those users.
	meet func(cohort int, subject *eval.Subject)
}

// gather sorts users into the cohorts of one model, or of two.
func gather(ctx context.Context, names []string, views ...view) (*crowd, error) {
	c := &crowd{names: names, cohortOf: make([]int, len(names)), roles: map[eval.Role]*bitset.Set{}, groups: map[*eval.Group]*bitset.Set{}}
	numbers := map[[2]int]int{}
	for i, name := range names {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		key := [2]int{-1, -1}
		for side, v := range views {
			if user := v.model.LookupUser(name); user != nil {
				key[side] = v.cohorts.Of(user)
			}
		}
		n, known := numbers[key]
		if !known {
			n = len(c.sizes)
			numbers[key], c.sizes = n, append(c.sizes, 0)
			for side, v := range views {
				if key[side] >= 0 {
					subject := login(v.model, name)
					c.enrol(n, subject)
					v.meet(n, subject)
				}
			}
		}
		c.cohortOf[i] = n
		c.sizes[n]++
	}
	return c, nil
}

func (c *crowd) enrol(cohort int, subject *eval.Subject) {
	if !subject.User.Enabled { // their cohort mixes all roles and groups
		return
	}
	c.enabled.Add(cohort)
	for role := range subject.Held {
		setOf(c.roles, role).Add(cohort)
	}
	for _, group := range subject.Groups {
		setOf(c.groups, group).Add(cohort)
	}
}

func setOf[K comparable](sets map[K]*bitset.Set, key K) *bitset.Set {
	set := sets[key]
	if set == nil {
		set = &bitset.Set{}
		sets[key] = set
	}
	return set
}

// count returns the number of users in some cohorts.
func (c *crowd) count(who bitset.Set) (users int) {
	for n := range who.All() {
		users += c.sizes[n]
	}
	return users
}

// namesOf lists the users of some cohorts.
func (c *crowd) namesOf(who bitset.Set) (names []string) {
	for i, name := range c.names {
		if who.Has(c.cohortOf[i]) {
			names = append(names, name)
		}
	}
	return names
}
