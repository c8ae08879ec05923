package eval

import (
	"github.com/umaauthz/rbac/internal/base/bitset"
	"github.com/umaauthz/rbac/internal/check/names"
)

// A Survey decides pairs for many numbered subjects at once. It keeps the subjects who get each vote
// from each leaf, and decides a pair once for each combination of votes that occurs. It is not safe
// for concurrent use.
type Survey struct {
	*Cohorts
	admitted bitset.Set // all who are not turned away before any permission is read
	tested   map[*Policy]*[3][3]bitset.Set
	polls    map[*Policy][]bloc
	// passing lists the permissions in polls that name only one resource, which was the last one asked about.
	passing  []*Policy
	resource string
	// personal holds the verdicts of subjects whom the resource treats specially, as it does its owner.
	personal map[names.Pair]map[int]Verdict
	stranger *Evaluation
}

// A bloc is the subjects who get one vote. The vote has no texts.
type bloc struct {
	vote vote
	who  bitset.Set
}

// NewSurvey starts with no subject.
func (c *Cohorts) NewSurvey() *Survey {
	user := MadeUpUser(nil, nil)
	user.Username, user.ID = "\xff", "\xff" // no file can hold this text
	return &Survey{
		Cohorts: c, tested: map[*Policy]*[3][3]bitset.Set{}, polls: map[*Policy][]bloc{}, personal: map[names.Pair]map[int]Verdict{},
		stranger: c.model.Evaluate(&Subject{Name: user.Username, User: user}),
	}
}

// Add takes in a subject made by Simulate. Add every subject before calling Verdicts.
func (v *Survey) Add(n int, s *Subject) {
	e := v.model.Evaluate(s)
	if e.refusal != "" {
		return
	}
	v.admitted.Add(n)
	for _, p := range v.leaves.concerning(e) {
		if v.tested[p] == nil {
			v.tested[p] = new([3][3]bitset.Set)
		}
		result := e.test(p)
		v.tested[p][result.verdict][result.throws].Add(n)
	}
	if len(v.parties) > 0 {
		sub, _ := s.Claims["sub"].(string)
		for _, key := range []string{s.Name, UserID(s.User), sub} {
			for _, resource := range v.parties[key] {
				v.addPersonal(n, e, resource)
			}
		}
	}
}

func (v *Survey) addPersonal(n int, e *Evaluation, resource string) {
	for _, r := range v.model.resources[resource] {
		for _, scope := range append([]string{""}, r.Scopes...) {
			pair := names.Pair{Resource: resource, Scope: scope}
			if v.personal[pair] == nil {
				v.personal[pair] = map[int]Verdict{}
			}
			v.personal[pair][n] = e.Verdict(pair)
		}
	}
}

// Verdicts returns the subjects who are allowed one of the model's Pairs, and those for whom that is
// Unknown. All others are denied.
func (v *Survey) Verdicts(pair names.Pair) (allowed, unknown bitset.Set) {
	if pair.Resource != v.resource {
		for _, p := range v.passing {
			delete(v.polls, p)
		}
		v.passing, v.resource = nil, pair.Resource
	}
	var who [3]bitset.Set
	var special bitset.Set
	for n, verdict := range v.personal[pair] {
		who[verdict].Add(n)
		special.Add(n)
	}
	var split func(among bitset.Set, permissions []Collected)
	split = func(among bitset.Set, permissions []Collected) {
		switch {
		case among.Empty():
		case len(permissions) > 0:
			for _, b := range v.heard(permissions[0], pair) {
				v.stranger.votes[permissions[0].Policy] = b.vote
				split(among.And(b.who), permissions[1:])
			}
		default:
			if verdict := v.stranger.Verdict(pair); verdict != Deny {
				who[verdict].AddAll(among)
			}
		}
	}
	var permissions []Collected
	if plan := v.model.plans[pair]; plan != nil {
		permissions = plan.Permissions
	}
	split(v.admitted.Without(special), permissions)
	return who[Allow], who[Unknown]
}

// heard returns the blocs of a permission as they count for a pair. One for another scope counts only
// if it throws, or is user-managed.
func (v *Survey) heard(c Collected, pair names.Pair) []bloc {
	blocs := v.poll(c.Policy)
	for _, b := range blocs {
		if c.Votes(pair.Scope) || c.UserManaged || b.vote.throws != Deny {
			return blocs
		}
	}
	return []bloc{{who: v.admitted}}
}

// poll divides the admitted subjects by the vote that a policy gives them.
func (v *Survey) poll(p *Policy) []bloc {
	if original := v.leaves.original[p]; original != nil {
		p = original
	}
	blocs, ok := v.polls[p]
	if ok {
		return blocs
	}
	tested := v.tested[p]
	if p.combines() {
		tested = v.combine(p)
	} else if tested == nil {
		tested = new([3][3]bitset.Set)
	}
	delete(v.tested, p)
	failing := v.admitted // those whom the policy does not concern fail its test too
	for verdict := range Verdict(3) {
		for throws := range Verdict(3) {
			if who := tested[verdict][throws]; !who.Empty() && (verdict != Deny || throws != Deny) {
				blocs, failing = append(blocs, bloc{p.applyLogic(vote{verdict: verdict, throws: throws}), who}), failing.Without(who)
			}
		}
	}
	if !failing.Empty() {
		blocs = append(blocs, bloc{p.applyLogic(vote{}), failing})
	}
	if v.polls[p] = blocs; p.combines() && len(p.Resources) == 1 {
		v.passing = append(v.passing, p)
	}
	return blocs
}

// combine counts the votes of a policy's parts, and returns the subjects by verdict and by whether
// a part throws. It leaves out those who simply fail.
func (v *Survey) combine(p *Policy) *[3][3]bitset.Set {
	type state struct {
		count  tally
		throws Verdict
	}
	states := map[state]bitset.Set{{}: v.admitted}
	for _, part := range p.Policies {
		next := map[state]bitset.Set{}
		for _, b := range v.poll(part) {
			for s, who := range states {
				if who = who.And(b.who); !who.Empty() {
					s.count[b.vote.verdict]++
					s.throws = s.throws.or(b.vote.throws)
					if p.Strategy != Consensus { // one vote can stand for all so far, which keeps the states few
						soFar := s.count.result(p.Strategy)
						s.count = tally{}
						s.count[soFar] = 1
					}
					who.AddAll(next[s])
					next[s] = who
				}
			}
		}
		states = next
	}
	var tested [3][3]bitset.Set
	for s, who := range states {
		if verdict := s.count.result(p.Strategy); verdict != Deny || s.throws != Deny {
			tested[verdict][s.throws].AddAll(who)
		}
	}
	return &tested
}
