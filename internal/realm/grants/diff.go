package grants

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// A Diff says how access changes from one realm to another. A user or a pair that is missing from
// one of the realms counts as denied there. Read Changed and Inconclusive, and leave the rest to the Write methods.
type Diff struct {
	Changed bool `json:"changed"`
	// Inconclusive is set where no change was found, but the files differ and users could not be compared.
	Inconclusive bool     `json:"inconclusive"`
	UsersAdded   []string `json:"usersAdded"`
	UsersRemoved []string `json:"usersRemoved"`
	PairsAdded   []string `json:"pairsAdded"`
	PairsRemoved []string `json:"pairsRemoved"`
	Changes               // by user
	// StillUnknown counts the combinations of user and pair whose verdict is Unknown in both realms.
	StillUnknown int `json:"stillUnknown"`
	// Holders lists the changes by role and group. It is set only if one of the files holds no people.
	Holders *Changes `json:"holders,omitempty"`
}

// Changes lists the pairs that changed, by the name of the user, role or group affected.
type Changes struct {
	Gained  map[string][]string `json:"gained"`
	Lost    map[string][]string `json:"lost"`
	Unknown map[string][]Move   `json:"unknown"`
}

// A Move is a change to or from "cannot tell".
type Move struct {
	Pair string       `json:"pair"`
	From eval.Verdict `json:"from"`
	To   eval.Verdict `json:"to"`
}

// anyone names the holder who has no role and no group.
const anyone = "any user"

func newChanges() Changes {
	return Changes{map[string][]string{}, map[string][]string{}, map[string][]Move{}}
}

// Names lists all who are affected.
func (c Changes) Names() []string {
	names := slices.Collect(maps.Keys(c.Gained))
	names = slices.AppendSeq(names, maps.Keys(c.Lost))
	return sorted(slices.AppendSeq(names, maps.Keys(c.Unknown)))
}

func (c Changes) add(name string, move Move) {
	switch {
	case move.From == move.To:
	case move.From == eval.Unknown || move.To == eval.Unknown:
		c.Unknown[name] = append(c.Unknown[name], move)
	case move.To == eval.Allow:
		c.Gained[name] = append(c.Gained[name], move.Pair)
	default:
		c.Lost[name] = append(c.Lost[name], move.Pair)
	}
}

type comparison struct {
	*Diff
	models [2]*eval.Model // old and new
	pairs  []names.Pair
	names  []string               // the text of each pair
	listed [2]map[names.Pair]bool // a bare name that has gained scopes is no longer a pair
}

// Compare evaluates both realms and returns how access differs between them.
func Compare(ctx context.Context, before, after *eval.Model) (*Diff, error) {
	c := comparison{
		Diff:   &Diff{UsersAdded: []string{}, UsersRemoved: []string{}, PairsAdded: []string{}, PairsRemoved: []string{}, Changes: newChanges()},
		models: [2]*eval.Model{before, after},
	}
	c.comparePairs()
	for _, name := range sorted(slices.Concat(before.Users(), after.Users())) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		c.compareUser(name)
	}
	c.Changed = len(c.UsersAdded)+len(c.UsersRemoved)+len(c.PairsAdded)+len(c.PairsRemoved)+len(c.Names()) > 0
	if !before.File.HasPeople() || !after.File.HasPeople() {
		c.compareHolders()
		c.Changed = c.Changed || len(c.Holders.Names()) > 0
		// Single roles and groups do not show a change to two required roles, or to a regex.
		c.Inconclusive = !c.Changed && !reflect.DeepEqual(before.File, after.File)
	}
	return c.Diff, nil
}

func (c *comparison) comparePairs() {
	for side, m := range c.models {
		c.listed[side] = map[names.Pair]bool{}
		for _, pair := range m.Pairs() {
			c.listed[side][pair] = true
		}
	}
	c.pairs = sortedPairs(slices.Concat(c.models[0].Pairs(), c.models[1].Pairs()))
	for _, pair := range c.pairs {
		c.names = append(c.names, pair.String())
		if !c.listed[0][pair] {
			c.PairsAdded = append(c.PairsAdded, pair.String())
		} else if !c.listed[1][pair] {
			c.PairsRemoved = append(c.PairsRemoved, pair.String())
		}
	}
}

// moves compares two evaluations on every pair. A nil one denies all.
func (c *comparison) moves(evals [2]*eval.Evaluation) []Move {
	moves := make([]Move, len(c.pairs))
	for i, pair := range c.pairs {
		var verdicts [2]eval.Verdict
		for side, evaluation := range evals {
			if evaluation != nil && c.listed[side][pair] {
				verdicts[side] = evaluation.Verdict(pair)
			}
		}
		moves[i] = Move{c.names[i], verdicts[0], verdicts[1]}
	}
	return moves
}

func (c *comparison) compareUser(name string) {
	var evals [2]*eval.Evaluation
	for side, m := range c.models {
		if m.LookupUser(name) != nil {
			evals[side] = m.Evaluate(login(m, name))
		} else if m.File.Lacks.Users {
			return // the export leaves users out, so this one may still be in the realm
		}
	}
	if evals[0] == nil {
		c.UsersAdded = append(c.UsersAdded, name)
	} else if evals[1] == nil {
		c.UsersRemoved = append(c.UsersRemoved, name)
	}
	for _, move := range c.moves(evals) {
		c.add(name, move)
		if move.From == eval.Unknown && move.To == eval.Unknown {
			c.StillUnknown++
		}
	}
}

// compareHolders compares made-up users who each have one role or group. A change that affects
// every user is listed once, and not again for each role and group.
func (c *comparison) compareHolders() {
	changes := newChanges()
	c.Holders = &changes
	moves := func(held ...Holding) []Move {
		return c.moves([2]*eval.Evaluation{holder(c.models[0], held...), holder(c.models[1], held...)})
	}
	common := moves()
	for _, move := range common {
		changes.add(anyone, move)
	}
	seen := map[Holding]bool{}
	for _, h := range slices.Concat(holdings(c.models[0]), holdings(c.models[1])) {
		if seen[h] {
			continue
		}
		seen[h] = true
		name := h.String()
		for i, move := range moves(h) {
			if move != common[i] {
				changes.add(name, move)
			}
		}
	}
}
