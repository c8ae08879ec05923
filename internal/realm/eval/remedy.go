package eval

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/base/lazy"
	"github.com/umaauthz/rbac/internal/check/names"
)

// These limits bound the search for remedies, so it finds the short ones and may miss others.
const (
	maxWays     = 12 // kept for each policy
	maxChanges  = 8  // in one way
	maxRemedies = 5
)

// A change is one thing about the subject that could be different.
type change struct {
	text string // follows "needs"
	// Either the user gains or loses a role or a group, or a policy is taken to vote otherwise.
	role   *Role
	group  *Group
	policy *Policy
	gain   bool // for a policy: it votes yes
}

// A way is a set of changes that are needed together.
type way []change

// Remedies lists changes that would turn a denial into an allow, such as "needs realm role
// `admin`". Any one is enough, because each is tested by deciding the pair again with that change.
// The list is empty for any other verdict.
func (e *Evaluation) Remedies(pair names.Pair) []string {
	remedies := []string{}
	plan := e.plan(pair)
	if plan == nil || e.refusal != "" || e.Verdict(pair) != Deny {
		return remedies
	}
	search := &search{Evaluation: e, found: map[goal][]way{}}
	if r, _ := e.find(pair.Resource); r != nil && r.Object {
		search.shares = r.shared
		if slices.Contains(r.Scopes, pair.Scope) && !e.subject.isServiceAccount() {
			remedies = append(remedies, "needs a share: "+e.shareCommand(pair))
		}
	}
	if !slices.ContainsFunc(plan.Permissions, plan.Counts) {
		return append(remedies, "needs a permission, with a policy, that covers "+Quote(pair.String()))
	}
	var proven []way
	for _, w := range search.waysForPlan(plan) {
		if len(proven) == maxRemedies || slices.ContainsFunc(proven, w.includes) || e.after(w).Verdict(pair) != Allow {
			continue
		}
		texts := make([]string, len(w))
		for i, c := range w {
			texts[i] = c.text
		}
		proven, remedies = append(proven, w), append(remedies, "needs "+strings.Join(texts, " and "))
	}
	return remedies
}

var plainWord = lazy.Regexp(`^\w[\w.:/#-]*$`)

// shareCommand returns a command that is safe to paste, although a user may have named the object.
func (e *Evaluation) shareCommand(pair names.Pair) string {
	word, id := pair.String(), "ID"
	if !plainWord().MatchString(word) {
		word = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	if user := e.subject.User; user != nil && plainWord().MatchString(user.ID) {
		id = user.ID
	}
	return "rbacctl resource share " + word + " --with " + id
}

func (w way) has(c change) bool {
	return slices.ContainsFunc(w, func(have change) bool { return have.text == c.text })
}

func (w way) includes(other way) bool {
	return !slices.ContainsFunc(other, func(c change) bool { return !w.has(c) })
}

// after returns an Evaluation of the subject with the changes made. A change that satisfies one
// policy can make another fail, so everything is evaluated again.
func (e *Evaluation) after(w way) *Evaluation {
	m, s := e.model, *e.subject
	s.Held, s.TokenRoles, s.Claims = cloneSet(s.Held), cloneSet(s.TokenRoles), maps.Clone(s.Claims)
	for _, c := range w {
		m.changeSubject(&s, c)
	}
	if s.issuer != nil {
		m.mint(&s, s.issuer)
	}
	next := &Evaluation{model: m, subject: &s, now: e.now, votes: map[*Policy]vote{}}
	for _, c := range w {
		if c.policy != nil {
			next.votes[c.policy] = vote{verdict: verdictOf(c.gain)}
		} else if c.role != nil && c.gain {
			s.TokenRoles[*c.role] = true // the change's text says what that takes
		}
	}
	return next
}

func cloneSet(set RoleSet) RoleSet {
	clone := RoleSet{}
	maps.Copy(clone, set)
	return clone
}

func (m *Model) changeSubject(s *Subject, c change) {
	var gained []Role
	switch {
	case c.role != nil && c.gain:
		gained = []Role{*c.role}
	case c.role != nil:
		delete(s.Held, *c.role)
		delete(s.TokenRoles, *c.role)
	case c.group != nil:
		s.Groups = append(slices.Clip(s.Groups), c.group)
		for group := c.group; group != nil; group = group.Parent {
			gained = append(gained, group.Roles...)
		}
	}
	for role := range m.Expand(gained...) {
		s.Held[role], s.TokenRoles[role] = true, true
	}
}

type goal struct {
	policy *Policy
	yes    bool
}

type search struct {
	*Evaluation
	found map[goal][]way
	// shares are the permissions that Keycloak made for an object's tickets. Nobody edits their policies.
	shares []*Policy
}

func (s *search) waysForPlan(plan *Plan) []way {
	var each []way
	all, named := []way{{}}, []way{{}}
	for _, c := range plan.Permissions {
		if !plan.Counts(c) {
			continue
		}
		ways := s.ways(goal{c.Policy, true})
		each, all = append(each, ways...), both(all, ways)
		if c.ByName || c.Type != TypeResource {
			named = both(named, ways)
		}
	}
	candidates := slices.Concat(shortest(each), all, named)
	slices.SortStableFunc(candidates, func(a, b way) int { return cmp.Compare(len(a), len(b)) })
	return candidates
}

// ways lists the changes that would make a policy vote as wanted. If it already does, the result is
// one empty way.
func (s *search) ways(g goal) []way {
	p := g.policy
	if s.Vote(p) == verdictOf(g.yes) {
		return []way{{}}
	}
	ways, ok := s.found[g]
	if ok || s.doubt(p) != "" {
		return ways
	}
	pass := g.yes != (p.Negative && !p.IsPermission())
	if p.IsPermission() || p.Type == TypeAggregate {
		ways = s.waysForParts(p, pass)
	} else {
		ways = s.waysForLeaf(g, pass)
	}
	s.found[g] = shortest(ways)
	return s.found[g]
}

// waysForParts lists how enough of p's policies could pass, or enough of them fail.
func (s *search) waysForParts(p *Policy, pass bool) []way {
	needed := quorum(p.Strategy, len(p.Policies))
	if !pass {
		needed = len(p.Policies) - needed + 1
	}
	var open []*Policy
	for _, part := range p.Policies {
		if s.Vote(part) == verdictOf(pass) {
			needed--
		} else {
			open = append(open, part)
		}
	}
	if needed <= 0 || needed > maxChanges {
		return nil
	}
	turning := make([][]way, needed+1) // by how many parts they turn
	turning[0] = []way{{}}
	for _, part := range open {
		ways := s.ways(goal{part, pass})
		for n := needed; n > 0; n-- {
			turning[n] = shortest(append(turning[n], both(turning[n-1], ways)...))
		}
	}
	return turning[needed]
}

// both combines each way of one list with each of the other.
func both(these, those []way) (ways []way) {
	for _, a := range these {
		for _, b := range those {
			joined := slices.Clone(a)
			for _, c := range b {
				if !joined.has(c) {
					joined = append(joined, c)
				}
			}
			ways = append(ways, joined)
		}
	}
	return shortest(ways)
}

// shortest keeps the few shortest ways that do not include another.
func shortest(ways []way) (kept []way) {
	slices.SortStableFunc(ways, func(a, b way) int { return cmp.Compare(len(a), len(b)) })
	for _, w := range ways {
		if len(kept) < maxWays && len(w) <= maxChanges && !slices.ContainsFunc(kept, w.includes) {
			kept = append(kept, w)
		}
	}
	return kept
}
