package grants

import (
	"context"
	"reflect"
	"slices"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A Diff says how access changes from one realm to another. A user or a pair that is missing from
// one of the realms counts as denied there. The Write methods give the details.
type Diff struct {
	Changed bool
	// Inconclusive is set where no change was found, but the files differ and users could not be compared.
	Inconclusive bool

	usersAdded, usersRemoved []string
	pairsAdded, pairsRemoved []string
	users                    *changes
	// stillUnknown counts the combinations of user and pair whose verdict is Unknown in both realms.
	stillUnknown int
	// holders has the changes by role and group. It is set only if one of the files holds no people.
	holders *changes
	// rulesOnly says that a file holds only authorization settings. rulesChanged then lists the pairs
	// whose rules differ, and unexplained those of them on which no holder's verdict does.
	rulesOnly                 bool
	rulesChanged, unexplained []string
}

type comparison struct {
	*Diff
	models [2]*eval.Model // old and new
	pairs  []names.Pair
	texts  []string               // of each pair
	listed [2]map[names.Pair]bool // a bare name that has gained scopes is no longer a pair
}

// Compare evaluates both realms and returns how access differs between them.
func Compare(ctx context.Context, before, after *eval.Model) (*Diff, error) {
	c := comparison{Diff: &Diff{rulesOnly: before.File.Lacks.Clients || after.File.Lacks.Clients}, models: [2]*eval.Model{before, after}}
	c.comparePairs()
	err := c.compareUsers(ctx)
	switch {
	case err != nil:
	case c.rulesOnly:
		err = c.compareRules(ctx)
	case !before.File.HasPeople() || !after.File.HasPeople():
		err = c.compareHolders(ctx)
	}
	if err != nil {
		return nil, err
	}
	c.Changed = c.lines() > 0
	switch {
	case c.Changed:
	case before.File.Lacks.Clients && after.File.Lacks.Clients:
		c.Inconclusive = c.rulesChanged != nil
	case c.holders != nil: // single roles and groups do not show a change to two required roles, or to a regex
		c.Inconclusive = !reflect.DeepEqual(before.File, after.File)
	}
	return c.Diff, nil
}

// lines counts what a full list would show.
func (d *Diff) lines() int {
	gains, losses, moves := d.totals()
	return len(d.usersAdded) + len(d.usersRemoved) + len(d.pairsAdded) + len(d.pairsRemoved) + gains + losses + moves
}

func (d *Diff) totals() (gains, losses, moves int) {
	total := func(mark Mark) int {
		if d.holders == nil {
			return d.users.totals[mark]
		}
		return d.users.totals[mark] + d.holders.totals[mark]
	}
	return total(Gain), total(Loss), total(Uncertain)
}

func (c *comparison) comparePairs() {
	for side, m := range c.models {
		c.listed[side] = make(map[names.Pair]bool, len(m.Pairs()))
		for _, pair := range m.Pairs() {
			c.listed[side][pair] = true
		}
	}
	c.pairs = sortedPairs(slices.Concat(c.models[0].Pairs(), c.models[1].Pairs()))
	for _, pair := range c.pairs {
		c.texts = append(c.texts, pair.String())
		if !c.listed[0][pair] {
			c.pairsAdded = append(c.pairsAdded, pair.String())
		} else if !c.listed[1][pair] {
			c.pairsRemoved = append(c.pairsRemoved, pair.String())
		}
	}
}

func (c *comparison) compareUsers(ctx context.Context) error {
	before, after := c.models[0], c.models[1]
	var compared []string
	for _, name := range before.Users() {
		// An export that leaves users out does not show that this one is gone.
		if gone := after.LookupUser(name) == nil; !gone || !after.File.Lacks.Users {
			if compared = append(compared, name); gone {
				c.usersRemoved = append(c.usersRemoved, name)
			}
		}
	}
	for _, name := range after.Users() {
		if before.LookupUser(name) == nil && !before.File.Lacks.Users {
			c.usersAdded = append(c.usersAdded, name)
		}
	}
	slices.Sort(c.usersAdded)
	slices.Sort(c.usersRemoved)
	var views [2]view
	var surveys [2]*eval.Survey
	for side, m := range c.models {
		cohorts := m.NewCohorts()
		surveys[side] = cohorts.NewSurvey()
		views[side] = view{m, cohorts, surveys[side].Add}
	}
	users, err := gather(ctx, sorted(append(compared, c.usersAdded...)), views[:]...)
	if err != nil {
		return err
	}
	c.users = newChanges(users, c.texts)
	return c.eachMove(ctx, surveys, func(pair int, m move, who bitset.Set) {
		if m.from == m.to {
			c.stillUnknown += users.count(who)
		} else {
			c.users.add(pair, m, who)
		}
	})
}

// eachMove calls do with the subjects of each move on each pair, and with those who stay at Unknown.
func (c *comparison) eachMove(ctx context.Context, surveys [2]*eval.Survey, do func(pair int, m move, who bitset.Set)) error {
	for p, pair := range c.pairs {
		if err := ctx.Err(); err != nil {
			return err
		}
		var allowed, unknown [2]bitset.Set
		for side, survey := range surveys {
			if c.listed[side][pair] {
				allowed[side], unknown[side] = survey.Verdicts(pair)
			}
		}
		report := func(from, to eval.Verdict, who bitset.Set) {
			if !who.Empty() {
				do(p, move{from, to}, who)
			}
		}
		report(eval.Deny, eval.Allow, allowed[1].Without(allowed[0], unknown[0]))
		report(eval.Allow, eval.Deny, allowed[0].Without(allowed[1], unknown[1]))
		report(eval.Deny, eval.Unknown, unknown[1].Without(allowed[0], unknown[0]))
		report(eval.Unknown, eval.Deny, unknown[0].Without(allowed[1], unknown[1]))
		report(eval.Allow, eval.Unknown, allowed[0].And(unknown[1]))
		report(eval.Unknown, eval.Allow, unknown[0].And(allowed[1]))
		report(eval.Unknown, eval.Unknown, unknown[0].And(unknown[1]))
	}
	return nil
}
