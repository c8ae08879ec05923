package grants

import (
	"context"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

// The search for combinations is bounded. Single roles and groups are all tried.
const (
	maxTries        = 5000
	maxCombinations = 50
)

// Access says who can do one thing.
type Access struct {
	Users []string
	// Summary sums up Users by role and group, in lines of text. It is set if they are over MaxLines.
	Summary []string
	Unknown []Doubt
	Ways    []Way
	// Notes say why the lists may be incomplete, or why a role does not count.
	Notes []string
}

// A Doubt is a user whose verdict is Unknown, with the cause.
type Doubt struct{ User, Cause string }

// A Way is a set of roles and groups that was tested, and is enough for a user who has nothing
// else. If Needs is empty, everyone is allowed.
type Way struct {
	Needs []Holding
	// Unless lists the roles and groups that would each turn the allow into a denial. Only those that
	// the policies name are tried.
	Unless []Holding
}

// WhoCan finds the users who hold a pair, and the roles and groups that lead to it.
func WhoCan(ctx context.Context, m *eval.Model, pair names.Pair) (*Access, error) {
	s := newWaySearch(m, pair, m.File.Lacks.Clients)
	s.trySingles()
	var decisions []eval.Decision // by cohort
	var allowed bitset.Set
	users, err := gather(ctx, sorted(m.Users()), view{m, m.NewCohorts(), func(n int, subject *eval.Subject) {
		decisions = append(decisions, m.Evaluate(subject).Decide(pair))
		if decisions[n].Verdict == eval.Allow {
			allowed.Add(n)
			s.tryUser(subject)
		}
	}})
	if err != nil {
		return nil, err
	}
	access := &Access{Users: []string{}}
	for i, name := range users.names {
		switch d := decisions[users.cohortOf[i]]; d.Verdict {
		case eval.Allow:
			access.Users = append(access.Users, name)
		case eval.Unknown:
			access.Unknown = append(access.Unknown, Doubt{name, d.Cause})
		}
	}
	if len(access.Users) > MaxLines {
		access.Summary = users.sumUp(allowed)
	}
	s.tryCombinations()
	for _, needs := range s.found {
		access.Ways = append(access.Ways, Way{needs, s.spoilers(needs)})
	}
	access.Notes = s.notes()
	return access, nil
}

type waySearch struct {
	model *eval.Model
	pair  names.Pair
	// assumed is set where only the rules are known. They are then taken at their word.
	assumed bool
	// singles are tried alone. named are those of them that the pair's policies name.
	singles, named []Holding

	found               [][]Holding
	tries, combinations int
	cutShort            bool
	doubt               string // why some role or group could not be judged
}

func newWaySearch(m *eval.Model, pair names.Pair, assumed bool) *waySearch {
	s := &waySearch{model: m, pair: pair, assumed: assumed, named: namedHoldings(m, pair)}
	if s.singles = s.named; !assumed {
		s.singles = holdings(m)
		s.named = slices.DeleteFunc(slices.Clone(s.singles), func(h Holding) bool { return !slices.Contains(s.named, h) })
	}
	return s
}

func (s *waySearch) allows(held []Holding) bool {
	d := s.model.Evaluate(holder(s.model, s.assumed, held...)).Decide(s.pair)
	if d.Verdict == eval.Unknown && s.doubt == "" {
		s.doubt = d.Cause
	}
	return d.Verdict == eval.Allow
}

func (s *waySearch) trySingles() {
	if s.allows(nil) {
		s.found = append(s.found, nil)
		return
	}
	for _, h := range s.singles {
		if s.allows([]Holding{h}) {
			s.found = append(s.found, []Holding{h})
		}
	}
}

// covered reports whether held includes a way that is known.
func (s *waySearch) covered(held []Holding) bool { return includesAny(held, s.found) }

func includesAny(held []Holding, ways [][]Holding) bool {
	lacks := func(h Holding) bool { return !slices.Contains(held, h) }
	return slices.ContainsFunc(ways, func(way []Holding) bool { return !slices.ContainsFunc(way, lacks) })
}

func (s *waySearch) spent() bool {
	s.cutShort = s.cutShort || s.tries >= maxTries || s.combinations >= maxCombinations
	return s.cutShort
}

// tryUser finds a combination that a real user has, however long it is.
func (s *waySearch) tryUser(user *eval.Subject) {
	if s.cutShort {
		return
	}
	var held []Holding
	for _, role := range user.Held.Sorted() {
		held = append(held, Holding{Role: role})
	}
	for _, group := range user.Groups {
		held = append(held, Holding{Group: group.Path})
	}
	if !s.covered(held) && !s.spent() {
		s.try(held)
	}
}

// try checks whether held is enough. If so, it drops what is not needed and records the rest as a
// way.
func (s *waySearch) try(held []Holding) {
	if s.tries++; !s.allows(held) {
		return
	}
	for i := len(held) - 1; i >= 0; i-- {
		if less := slices.Delete(slices.Clone(held), i, i+1); s.allows(less) {
			held, i = less, len(less)
		}
		s.tries++
	}
	if !s.covered(held) {
		s.found = append(s.found, slices.Clone(held))
		s.combinations++
	}
}

// tryCombinations tries the roles and groups that the policies name: first all at once, then in
// twos, in threes and so on.
func (s *waySearch) tryCombinations() {
	open := slices.DeleteFunc(slices.Clone(s.named), func(h Holding) bool { return s.covered([]Holding{h}) })
	if len(open) < 2 {
		return
	}
	s.try(open)
	var extend func(held, rest []Holding, size int)
	extend = func(held, rest []Holding, size int) {
		switch {
		case s.covered(held):
			s.tries++
		case len(held) == size:
			s.try(held)
		default:
			for i := 0; i <= len(rest)-(size-len(held)) && !s.spent(); i++ {
				extend(append(slices.Clip(held), rest[i]), rest[i+1:], size)
			}
		}
	}
	for size := 2; size < len(open); size++ {
		extend(nil, open, size)
	}
}

func (s *waySearch) spoilers(needs []Holding) (unless []Holding) {
	for _, h := range s.named {
		if !s.allows(append(slices.Clip(needs), h)) {
			unless = append(unless, h)
		}
	}
	return unless
}

// otherPolicies names the pair's policies that look at something besides roles and groups.
func (s *waySearch) otherPolicies() (names []string) {
	others := []string{eval.TypeUser, eval.TypeRegex, eval.TypeTime, eval.TypeClient, eval.TypeClientScope}
	if s.assumed {
		others = []string{eval.TypeTime} // the ways name the rest
	}
	for _, p := range leaves(s.model, s.pair) {
		if slices.Contains(others, p.Type) {
			names = append(names, p.Name)
		}
	}
	return names
}

func (s *waySearch) notes() []string {
	notes := []string{}
	if s.assumed {
		notes = append(notes, "authorization settings hold no users, roles or mappers: this lists only what the policies name, "+
			"and takes each role to reach the token; a composite role or a group can also give such a role")
	} else if !s.model.File.HasPeople() {
		notes = append(notes, "the realm as read holds no users other than service accounts")
	}
	if note := s.model.SharingNote(s.pair.Resource); note != "" {
		notes = append(notes, note)
	}
	if s.doubt != "" {
		notes = append(notes, "cannot tell for some roles and groups: "+s.doubt)
	}
	if s.cutShort {
		notes = append(notes, "there are too many combinations of roles and groups to try them all")
	}
	if others := s.otherPolicies(); others != nil {
		notes = append(notes, "the answer does not depend on roles and groups alone, but also on the user's name, claims or client, or on the time: see "+quoteSome(others))
	}
	said := map[eval.Role]bool{}
	for _, p := range leaves(s.model, s.pair) {
		for _, rule := range p.Roles {
			if why := s.model.WhyNotInToken(rule.Role); why != "" && !p.FetchRoles && !said[rule.Role] && !s.model.File.Lacks.Roles {
				said[rule.Role] = true
				notes = append(notes, fmt.Sprintf("%s does not reach the token: %s", rule.Role.Describe(), why))
			}
		}
	}
	return notes
}
