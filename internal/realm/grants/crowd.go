package grants

import (
	"context"
	"sync"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A crowd is a list of users, sorted into numbered cohorts. The users of one cohort get the same
// verdicts in each of the models at hand. Every bitset.Set in this package holds cohorts.
type crowd struct {
	names    []string // sorted
	cohortOf []int    // in the order of names
	sizes    []int    // by cohort

	rolls   []roll   // by model
	circles []circle // made on demand
}

// A roll says who is enabled in one model, and which of those have each role and are directly in each group.
type roll struct {
	enabled bitset.Set
	roles   map[eval.Role]*bitset.Set
	groups  map[*eval.Group]*bitset.Set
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
	c := &crowd{names: names, cohortOf: make([]int, len(names)), rolls: make([]roll, len(views))}
	keys := make([][2]int, len(names)) // each model's own cohort, counted from 1
	together(len(views), func(side int) {
		for i := 0; i < len(names) && ctx.Err() == nil; i++ {
			if user := views[side].model.LookupUser(names[i]); user != nil {
				keys[i][side] = 1 + views[side].cohorts.Of(user)
			}
		}
	})
	var firsts []string
	numbers := map[[2]int]int{}
	for i, key := range keys {
		n, known := numbers[key]
		if !known {
			n = len(firsts)
			numbers[key], firsts, c.sizes = n, append(firsts, names[i]), append(c.sizes, 0)
		}
		c.cohortOf[i] = n
		c.sizes[n]++
	}
	together(len(views), func(side int) { c.rolls[side] = views[side].callRoll(ctx, firsts) })
	return c, ctx.Err()
}

// together does some work for each model at the same time.
func together(models int, work func(side int)) {
	var wg sync.WaitGroup
	for side := range models {
		wg.Go(func() { work(side) })
	}
	wg.Wait()
}

// callRoll meets the first user of each cohort.
func (v view) callRoll(ctx context.Context, firsts []string) roll {
	r := roll{roles: map[eval.Role]*bitset.Set{}, groups: map[*eval.Group]*bitset.Set{}}
	for n := 0; n < len(firsts) && ctx.Err() == nil; n++ {
		user := v.model.LookupUser(firsts[n])
		if user == nil {
			continue
		}
		subject := v.cohorts.Simulate(user)
		v.meet(n, subject)
		if !user.Enabled { // their cohort mixes all roles and groups
			continue
		}
		r.enabled.Add(n)
		for role := range subject.Held {
			setOf(r.roles, role).Add(n)
		}
		for _, group := range subject.Groups {
			setOf(r.groups, group).Add(n)
		}
	}
	return r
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
